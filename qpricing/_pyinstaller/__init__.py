"""Where PyInstaller finds ``hook-qpricing.py``; nothing else imports this package."""

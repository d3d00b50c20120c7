"""Cut the C that Cython writes for a kernel in two, so that ``setup.py`` optimises only its loops.

Most of that C parses arguments, handles errors and sets the module up. The *shell* is the whole
module, compiled once, lightly, for any processor. The *loops* are a second copy of the text, of
which a compiler keeps only the ``cdef`` functions and the ``def`` bodies that compute. They are
compiled in full for each instruction set, and replace their weak twins in the shell when the two
are linked. The module's variables are weak in both, so that there is one of each.
"""

import re
from typing import NamedTuple

_WEAK = '__attribute__((weak, visibility("hidden"))) '
_STRONG = '__attribute__((visibility("hidden"))) '

# Cython starts whatever has file scope in the first column. A pattern that is sought in a whole
# file starts with plain text, which is many times quicker to find.
_DECLARATION = "\nstatic "
_KERNEL_FUNCTION = re.compile(r"static [^(;=\n]*?\b(\w*__pyx_p?f_\w+)\(.*?(\{$|;)", re.MULTILINE)
_KERNEL_NAME = re.compile(r"__pyx_(?:fuse_\w+?__pyx_)?p?f_\w+")
_LOOP_OR_OUR_C = re.compile(r"for \(|while \(1\)|qp_\w+\(")
_VARIABLE = re.compile(
    r"""static\ (?:
        [^(;=\n]* ; |                                # without a first value
        [^(;=\n]* \[ [^;=\n]* \] ; |                 # an array, whose size may be in brackets
        (?!const\ |.*\*\ const\ )[^(;=\n]* = (?:[^{;\n]+|\ \{0\}); |  # not a constant or a table
        [^(;=\n]* \(\*\w+\) [(\[] |                  # a pointer to a function or to rows
        __pyx_mstatetype\ __pyx_mstate_global_static
    )""",
    re.VERBOSE,
)
_UNSHARED = re.compile(r"\nstatic [^(=\n]*\b__pyx_v_\d")  # a variable of the module
_STATE = f"{_WEAK}__pyx_mstatetype __pyx_mstate_global_static"
_ENTRY = "\n__Pyx_PyMODINIT_FUNC PyInit_"
_GLOBALS = "int __pyx_module_is_main_", "struct wrapperbase __pyx_"

# vmath.pxd forces every inline function in, which Cython's helpers for objects do not deserve.
_OBJECT_HELPER = re.compile(
    r"static CYTHON_INLINE(?=\s[^(;]*\b__Pyx_\w+\()(?=[^;{]*(?:Py[A-Z]\w+ ?\*|__Pyx_memviewslice))"
)
_TRACEBACK = re.compile(r'  __Pyx_AddTraceback\(".*')
# The tests of vmath.pxd and systems.pxd are known, and so are the sizes that the latter defines.
_TEST_OF_PROCESSOR = re.compile(r"__(?:AVX|FMA|SSE)\w*__\b(?!\)?\s+#define QP_W(?:IDE)?\b)")
_WIDTH = re.compile(r"QP_W\b|QP_CELL\b|qp_lanes\b")
_DEFINITION_OF_WIDTH = re.compile(r"#define QP_(?:W|CELL) .*|typedef double qp_lanes .*")


class Parts(NamedTuple):
    """The two texts of a kernel. Without a shell, the loops are the whole module."""

    shell: str | None
    loops: str


def without_tracebacks(source: str) -> str:
    """Drop the frames that errors would gain inside a kernel: a tenth of the compiler's work."""
    return _TRACEBACK.sub("  ;", source)


def cut(source: str) -> Parts:
    """Return a kernel's parts, or leave it whole if they might not agree."""
    pieces = source.replace(_DECLARATION, "\n\0static ").split("\0")
    entries, rest = _sorted_out(pieces)
    shell = "".join(_linked(piece, entries, _WEAK) for piece in pieces)
    is_understood = _STATE in shell and _ENTRY in shell and not _UNSHARED.search(shell)
    if not is_understood or _TEST_OF_PROCESSOR.search(source) or _depends_on_width(rest, pieces):
        return Parts(None, _OBJECT_HELPER.sub("static inline", source))
    loops = "".join(_linked(piece, entries, _STRONG) for piece in pieces)
    loops = loops.replace(_ENTRY, "\nstatic PyObject* unused_")
    for start in _GLOBALS:
        loops = loops.replace(f"\n{start}", f"\n{_WEAK}{start}")
    return Parts(
        _OBJECT_HELPER.sub("static inline", shell),
        _OBJECT_HELPER.sub("static __attribute__((noinline))", loops),
    )


def _sorted_out(pieces: list[str]) -> tuple[set[str], str]:
    """Return the functions that compute and that the rest calls, and the text of that rest."""
    matches = [(piece, _KERNEL_FUNCTION.match(piece)) for piece in pieces]
    inline = {found[1] for _, found in matches if found and "CYTHON_INLINE" in found[0]}
    computing, rest = set(), ""
    for piece, found in matches:
        if found and found[2] == "{" and _computes(found[1], piece, inline):
            computing.add(found[1])
        else:
            rest += piece[found.end() if found else 0 :]
    return computing.intersection(_KERNEL_NAME.findall(rest)) - inline, rest


def _depends_on_width(rest: str, pieces: list[str]) -> bool:
    """Tell whether what stays in the shell uses a vector's width, itself or by an inline call."""
    called = set(_KERNEL_NAME.findall(rest))
    inline = [
        (found[1], piece)
        for piece in pieces
        if (found := _KERNEL_FUNCTION.match(piece)) and "CYTHON_INLINE" in found[0]
    ]
    text = rest
    while bodies := [piece for name, piece in inline if name in called]:
        inline = [(name, piece) for name, piece in inline if name not in called]
        text += "".join(bodies)
        called.update(_KERNEL_NAME.findall("".join(bodies)))
    return bool(_WIDTH.search(_DEFINITION_OF_WIDTH.sub("", text)))


def _computes(name: str, body: str, inline: set[str]) -> bool:
    is_cdef = "__pyx_f_" in name
    calls_inline = not inline.isdisjoint(_KERNEL_NAME.findall(body))
    return is_cdef or calls_inline or bool(_LOOP_OR_OUR_C.search(body) or _WIDTH.search(body))


def _linked(piece: str, entries: set[str], linkage: str) -> str:
    """Let the linker see a declaration, if it is of a variable or of one of these functions."""
    found = _KERNEL_FUNCTION.match(piece)
    if found and found[1] in entries:
        return linkage + piece.removeprefix("static ")
    if _VARIABLE.match(piece):
        return _WEAK + piece.removeprefix("static ")
    return piece

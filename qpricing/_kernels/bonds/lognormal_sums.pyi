# Its functions are for other kernels only; see lognormal_sums.pxd.

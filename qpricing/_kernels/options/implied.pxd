from qpricing._kernels.maths.vmath cimport const_vec, vec


# Write the vols of at most a block of quotes, and add to the counts of those too low and too high.
cdef void solve(
    bint normal, vec out, const_vec price, const_vec forward, const_vec strike, const_vec expiry,
    const_vec sign, const_vec discount, Py_ssize_t n, Py_ssize_t* counts,
) noexcept nogil

"""Which of our instruction sets the processor and its operating system support."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #define QP_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define QP_AVX512 (QP_AVX2 && __builtin_cpu_supports("avx512f") \\
        && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    #else
    #define QP_AVX2 0
    #define QP_AVX512 0
    #endif
    """
    bint QP_AVX2
    bint QP_AVX512


def instruction_sets():
    """Return the usable instruction sets, slowest first."""
    usable = {"baseline": True, "avx2": QP_AVX2, "avx512": QP_AVX512}
    return [name for name in usable if usable[name]]

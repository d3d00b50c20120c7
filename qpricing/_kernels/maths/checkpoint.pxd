# Lets Ctrl-C, or a pool's request to stop, end a kernel that runs without the GIL.

from cpython.exc cimport PyErr_CheckSignals


cdef extern from *:
    """
    #include <time.h>
    #ifdef CLOCK_MONOTONIC_COARSE
    #define QP_CLOCK CLOCK_MONOTONIC_COARSE
    #else
    #define QP_CLOCK CLOCK_MONOTONIC
    #endif

    /* Taking the GIL from a busy thread costs up to 5 ms, a twentieth of this. */
    #define QP_CHECK_SECONDS 0.1

    static inline int qp_check_is_due(void) {
        static __thread double due = 0.0;
        struct timespec time;
        clock_gettime(QP_CLOCK, &time);
        double now = time.tv_sec + 1e-9 * time.tv_nsec;
        if (now < due) return 0;
        due = now + QP_CHECK_SECONDS;
        return 1;
    }
    """
    bint check_is_due "qp_check_is_due" () noexcept nogil


cdef inline int check_now() except -1:
    PyErr_CheckSignals()
    from qpricing._core.stopping import checkpoint as obey_request
    obey_request()
    return 0


cdef inline int checkpoint() except -1 nogil:
    """Raise if the job should end. It costs some nanoseconds: call it in any long outer loop.

    Each thread takes the GIL for this at its first call, and then ten times a second.
    """
    if check_is_due():
        with gil:
            check_now()
    return 0

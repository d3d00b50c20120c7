cdef extern from *:
    """
    #define qp_next_row() __asm__ volatile("")
    """
    # No instruction. In a loop over rows, it makes a compiler vectorise each row on its own, where
    # it would otherwise mix rows and shuffle, or give up.
    void next_row "qp_next_row" () noexcept nogil

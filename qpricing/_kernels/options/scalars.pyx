"""Black's and Bachelier's formulas and their inverses for one option, without NumPy."""

from libc.math cimport NAN, fabs, isnan, sqrt

from qpricing._kernels.maths.vmath cimport vmax
from qpricing._kernels.options.black cimport bachelier, black
from qpricing._kernels.options.implied cimport solve

cdef extern from "Python.h":
    double known_float "PyFloat_AS_DOUBLE" (object)
    double any_float "PyFloat_AsDouble" (object)  # -1, with an error set, if it overflows
    int compare_text "PyUnicode_CompareWithASCIIString" (object, const char*)
    int is_member "PySet_Contains" (object, object)
    void* PyErr_Occurred()
    void PyErr_Clear()

cdef enum:
    FORWARD, STRIKE, EXPIRY, DISCOUNT, VOL, RANGES

cdef struct Option:
    double forward, strike, expiry, sign, discount


cdef class Formula:
    """One formula, for plain numbers. Its methods return None if there is anything to say.

    ``ranges`` holds the least and the greatest forward, strike, expiry, discount and vol that need
    no second look. A vol above ``rate_vol`` needs one if the forward and the strike are both
    smaller than ``rate``. ``numbers`` are the types that are read as floats.
    """

    cdef bint normal
    cdef frozenset numbers
    cdef double[RANGES] least, most
    cdef double rate, rate_vol

    def __init__(self, bint normal, frozenset numbers, ranges, double rate, double rate_vol):
        cdef Py_ssize_t i
        self.normal, self.numbers, self.rate, self.rate_vol = normal, numbers, rate, rate_vol
        for i in range(RANGES):
            self.least[i] = ranges[i][0]
            self.most[i] = ranges[i][1]

    cdef inline double _number(self, value) noexcept:
        """The value as a float, or NaN."""
        if type(value) is float:
            return known_float(value)
        if is_member(self.numbers, type(value)) != 1:
            PyErr_Clear()  # a class may refuse to be hashed
            return NAN
        cdef double number = any_float(value)
        if number == -1.0 and PyErr_Occurred():
            PyErr_Clear()
            return NAN
        return number

    cdef double _within(self, value, int term) noexcept:
        """The value as a float if it lies in the range of that term, or NaN."""
        cdef double number = self._number(value)
        return number if self.least[term] <= number <= self.most[term] else NAN

    cdef bint _read(self, Option* option, forward, strike, expiry, kind, discount) noexcept:
        """Fill in an option, and tell whether all its terms are plain."""
        option.forward = self._within(forward, FORWARD)
        option.strike = self._within(strike, STRIKE)
        option.expiry = self._within(expiry, EXPIRY)
        option.discount = self._within(discount, DISCOUNT)
        if not isinstance(kind, str):
            return False
        if compare_text(kind, b"call") == 0:
            option.sign = 1.0
        elif compare_text(kind, b"put") == 0:
            option.sign = -1.0
        else:
            return False
        return not isnan(option.forward + option.strike + option.expiry + option.discount)

    def price(self, forward, strike, expiry, vol, kind, discount, /):
        cdef Option o
        cdef double sigma = self._within(vol, VOL)
        if isnan(sigma) or not self._read(&o, forward, strike, expiry, kind, discount):
            return None
        cdef double sd = sigma * sqrt(o.expiry)
        if not self.normal:
            return o.discount * black(o.forward, o.strike, sd, o.sign)
        if sigma > self.rate_vol and vmax(fabs(o.forward), fabs(o.strike)) < self.rate:
            return None
        return o.discount * bachelier(o.forward, o.strike, sd, o.sign)

    def implied_vol(self, price, forward, strike, expiry, kind, discount, /):
        cdef Option o
        cdef double vol, value = self._number(price)
        cdef Py_ssize_t[2] counts = [0, 0]
        if not self._read(&o, forward, strike, expiry, kind, discount):
            return None
        solve(
            self.normal, &vol, &value, &o.forward, &o.strike, &o.expiry, &o.sign, &o.discount, 1,
            counts)
        return None if isnan(vol) else vol

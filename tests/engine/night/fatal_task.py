"""In a module of its own, so that each of the many new workers imports next to nothing."""

import os


def square_or_die(number):
    if number == 3:
        os._exit(1)
    return number**2

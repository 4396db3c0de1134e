"""The threads and the memory that this process may use, given the limits of its job."""

from .memory import available_memory, free_address_space
from .threads import serial_blas, thread_count

__all__ = ["available_memory", "free_address_space", "serial_blas", "thread_count"]

"""The threads and memory that this process may use."""

from .blas import serial_blas
from .memory import address_room, available_memory, resident_memory
from .threads import thread_count

__all__ = ["address_room", "available_memory", "resident_memory", "serial_blas", "thread_count"]

"""The local page of `sscag explore`: a thin client of the public interface."""

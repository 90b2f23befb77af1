"""Users' files in, result files out."""

from bayestc.tables._table import TableFormat

__all__ = ["TableFormat"]

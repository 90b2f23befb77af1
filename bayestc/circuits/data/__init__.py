"""From a railway's tables to signals on regular steps."""

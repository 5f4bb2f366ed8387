"""The joint fit of all levels that lies behind ``interval_q``."""

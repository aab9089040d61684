"""The operating model: one draw that lives on, and is monitored."""

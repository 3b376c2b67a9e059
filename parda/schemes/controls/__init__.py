"""The blocks of the control vector."""

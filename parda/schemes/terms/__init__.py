"""The terms of the cost beyond ½ |v|²."""

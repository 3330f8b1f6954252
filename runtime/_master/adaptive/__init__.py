"""The scheme `adaptive`: plain sums with helping, or coded replies where sending is dear."""

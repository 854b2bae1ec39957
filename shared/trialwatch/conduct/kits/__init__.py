"""Dispensing kits, following what becomes of them, and warning the pharmacist."""

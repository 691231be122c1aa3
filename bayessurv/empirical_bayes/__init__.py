"""Curves that borrow their guess from other groups or individuals."""

"""NUTS without per-model compilation.

A model's PyTensor graph is traced onto a tape of vector instructions (`trace`, `tape`). One
interpreter, compiled once and cached on disk, gives its value and gradient (`machine`), and nutpie
calls that interpreter directly (`chains`).
"""

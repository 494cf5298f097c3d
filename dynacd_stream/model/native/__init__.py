"""Compiler, SIMD and memory layout. None of it changes what is computed."""

"""Backends for targets that run filters: CMSIS-DSP, Moku, PyRPL, foton, Stabilizer and Linien.

Each writes -K, the path from y to u, and then reads its own text as the target would.
"""

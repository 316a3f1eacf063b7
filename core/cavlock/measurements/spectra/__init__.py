"""Noise spectra as labs have them.

A file becomes `columns`. Those are `tabulated` in some `units`, perhaps as an FFT's `bins` with a
`bandwidth`, or are `records` of `samples` in time. Either gives `densities`, which may be corrected for a
lock (`in_lock`), and become one spectrum or several `sources`.
"""

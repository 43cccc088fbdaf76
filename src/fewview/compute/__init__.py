"""How kernels are compiled, vectorised, spread over threads and cancelled."""

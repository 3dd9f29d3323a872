"""MPI ranks and threads. MPI is started only under a launcher."""

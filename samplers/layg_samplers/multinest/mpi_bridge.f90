! Stands in for MPI's Fortran module. The routines, and the meaning of these numbers, are in
! mpi_bridge.c.
module mpi
  implicit none
  integer, parameter :: MPI_SUCCESS = 0, MPI_COMM_WORLD = 0, MPI_STATUS_IGNORE = 0
  integer, parameter :: MPI_INTEGER = 1, MPI_DOUBLE_PRECISION = 2
end module mpi

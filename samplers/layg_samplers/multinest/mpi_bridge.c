/* The MPI routines that MultiNest calls from Fortran, on top of MPI's C interface.
 *
 * MultiNest must use the same MPI library as mpi4py, and that one may have no Fortran bindings.
 * It uses only the world communicator, and MPI's default handler ends the job on any error.
 */
#include <mpi.h>
#include <unistd.h>

#define ROUTINE __attribute__((visibility("hidden"))) void
#define TYPE(code) (*(code) == 1 ? MPI_INT : MPI_DOUBLE)
#define WORLD MPI_COMM_WORLD

/* MPI's own waits spin, which starves a rank that shares the core or is calling the theory. */
static int await(MPI_Request *request) {
    int done = 0, error = MPI_SUCCESS;
    for (long turn = 0; !done && error == MPI_SUCCESS; turn++) {
        if (turn > 100) usleep(turn > 5000 ? 1000 : 10);
        error = MPI_Test(request, &done, MPI_STATUS_IGNORE);
    }
    return error;
}

/* With no files to share, its messages alone keep the ranks in step. */
ROUTINE mpi_barrier_(int *world, int *error) { *error = MPI_SUCCESS; }

ROUTINE mpi_init_(int *error) { *error = MPI_Init(0, 0); }
ROUTINE mpi_finalize_(int *error) { *error = MPI_Finalize(); }
ROUTINE mpi_abort_(int *world, int *code, int *error) { *error = MPI_Abort(WORLD, 1); }
ROUTINE mpi_comm_rank_(int *world, int *rank, int *error) { *error = MPI_Comm_rank(WORLD, rank); }
ROUTINE mpi_comm_size_(int *world, int *size, int *error) { *error = MPI_Comm_size(WORLD, size); }

ROUTINE mpi_bcast_(void *data, int *count, int *type, int *root, int *world, int *error) {
    MPI_Request request;
    MPI_Ibcast(data, *count, TYPE(type), *root, WORLD, &request);
    *error = await(&request);
}

ROUTINE mpi_send_(void *data, int *count, int *type, int *to, int *tag, int *world, int *error) {
    *error = MPI_Send(data, *count, TYPE(type), *to, *tag, WORLD);
}

ROUTINE mpi_recv_(void *data, int *count, int *type, int *from, int *tag, int *world, int *status,
                  int *error) {
    MPI_Request request;
    MPI_Irecv(data, *count, TYPE(type), *from, *tag, WORLD, &request);
    *error = await(&request);
}

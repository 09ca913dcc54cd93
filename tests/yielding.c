/* DOLFINx polls with these calls whenever it builds a mesh or a space. If ranks share a core, each
   exchange then costs a whole time slice, unless a rank that finds nothing gives way. */
#include <mpi.h>
#include <sched.h>
#include <stdlib.h>

/* The compilers that a rank starts need not load MPI. */
__attribute__((constructor)) static void stay_here(void)
{
    unsetenv("LD_PRELOAD");
}

static int give_way(int error, const int *found)
{
    if (!*found)
        sched_yield();
    return error;
}

int MPI_Iprobe(int source, int tag, MPI_Comm comm, int *found, MPI_Status *status)
{
    return give_way(PMPI_Iprobe(source, tag, comm, found, status), found);
}

int MPI_Test(MPI_Request *request, int *found, MPI_Status *status)
{
    return give_way(PMPI_Test(request, found, status), found);
}

/* Constants that farlinkd and farlinkctl share. */
#pragma once

#define FARLINK_VERSION        "0.1.0"
#define FARLINK_DEFAULT_SOCKET "/run/farlink/control.sock"

#define EXIT_USAGE 2 /* the exit status for a mistake on the command line */

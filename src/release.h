/* What farlinkd and farlinkctl agree on. */
#pragma once

#define FARLINK_VERSION        "0.1.0"
#define FARLINK_DEFAULT_SOCKET "/run/farlink/control.sock"

#define EXIT_USAGE 2

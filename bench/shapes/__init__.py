"""The shapes: workloads with big links, big groups and demanding clients.

docs/performance.md has the method. The modules are:

    catalogue                       the list of shapes, and the order in which they run
    floods, lists, empty, upkeep    the shapes themselves
    site                            one daemon with its devices and its bystander
    crowd, responders, tap          the simulated devices, and their end of the trunk
    clients                         the bystander, the flooding client and single browses
    child, parser, table            forked processes, a fast DNS parser, and the report
"""

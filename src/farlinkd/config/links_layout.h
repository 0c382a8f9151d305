/* Explains why a file that was given as `links-file` is no table of links. Any thread may call. */
#pragma once

/* Returns a message if `text` has a known layout other than CSV, such as JSON, or else NULL. */
const char *links_layout_fault(const char *text);

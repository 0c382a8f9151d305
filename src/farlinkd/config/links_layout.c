#include "config/links_layout.h"

#include <stdio.h>
#include <strings.h>

#include "base/words.h"
#include "config/links_header.h"

#define ADVICE "; save the VLANs as CSV, with a header such as `vlan,name`"

#define SHOW_VLAN \
    "this looks like the output of a switch's `show vlan`, whose columns are lined up with spaces"

/* Whether a line starts with a VLAN's number, name and state, as in "110 Staff active Gi0/1". */
static bool is_show_vlan_row(const char *line)
{
    char state[16];
    return sscanf(line, "%*[0-9]%*[ ]%*s %15s", state) == 1 &&
           words_find("active suspended act/unsup act/lshut", state) >= 0;
}

/* Returns the cause if one line gives the layout away, or else NULL. */
static const char *fault_in_line(const char *line)
{
    line += strspn(line, " ");
    if (is_show_vlan_row(line))
        return SHOW_VLAN ADVICE;
    bool has_vlan = strcasestr(line, "vlan") || strcasestr(line, "vid") || strcasestr(line, "tag");
    bool is_spaced = !strpbrk(line, ",;\t");
    if (!is_spaced)
        return NULL;
    bool has_state =
        strcasestr(line, "status") || strcasestr(line, "ports") || strcasestr(line, "interfaces");
    if (strcasestr(line, "show vlan") || (has_vlan && has_state && strstr(line, "  ")))
        return SHOW_VLAN ADVICE;
    if (has_vlan && strcasestr(line, "name") && strchr(line, ' ') && !strpbrk(line, "|:") &&
        (strstr(line, "  ") || strlen(line) <= strlen("VLAN ID Name")))
        return "the columns are separated by spaces, and not by commas, semicolons, tabs or "
               "|" ADVICE;
    if (strncmp(line, "set vlans ", strlen("set vlans ")) == 0 || strcmp(line, "vlans {") == 0 ||
        (strncmp(line, "vlan ", strlen("vlan ")) == 0 &&
         strspn(line + strlen("vlan "), "123456789")))
        return "this looks like a switch's configuration, not a table" ADVICE;
    if (strncmp(line, "- ", 2) == 0 && strstr(line, ": "))
        return "this looks like YAML, which belongs under `links` in the configuration file" ADVICE;
    return NULL;
}

const char *links_layout_fault(const char *text)
{
    const char *first = text + strspn(text, " \t\n");
    if (!*first)
        return "the file is empty";
    if ((*first == '{' || *first == '[') && strchr("\"{}]", first[1 + strspn(first + 1, " \t\n")]))
        return "this is JSON, not a table" ADVICE;
    if (*first == '<')
        return "this is HTML or XML, such as a login page or a spreadsheet's own file" ADVICE;
    const char *fault = NULL;
    for (size_t i = 0; !fault && *text && i < LINKS_TITLE_ROWS_MAX; i++) {
        char line[256];
        size_t len = strcspn(text, "\n");
        snprintf(line, sizeof(line), "%.*s", (int)MIN(len, sizeof(line) - 1), text);
        fault = fault_in_line(line);
        text += len + (text[len] == '\n');
    }
    return fault;
}

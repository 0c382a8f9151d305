/* Embeds each file of the status page in the daemon as a C string, for http.c. */
.macro text name, file
    .globl \name
\name:
    .incbin "\file"
    .byte 0
.endm

.section .rodata
text page_html, "page.html"
text page_css, "page.css"
text page_js, "page.js"
text page_icon, "icon.svg"

.section .note.GNU-stack, "", %progbits

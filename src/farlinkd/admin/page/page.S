/* The status page's files, each as a string. */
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

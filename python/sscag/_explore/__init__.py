"""The local web page of `sscag explore` and `sscag.explore`.

The page is a client of the public `Result` interface. From the browser down:

- `static/` is the page itself, in plain JavaScript modules. Start at `main.js`.
- `server` runs the `handlers` of its addresses, and `guard` decides who may use them.
- `workspace` answers the page's questions, and `editing` turns its changes into edits.
- `session` keeps the list of edits on disk, and `annotations` adds them up.
- `clusters`, `teacher` and `checking` serve the page's three tabs.
- `launch` puts these together, for the command and for `notebook`.
"""

router:     # the router that found the error, as a letter
code:       # the error code, as a number
value:      # the error value, as a number
other_lsp:  # the name of the LSP that caused it

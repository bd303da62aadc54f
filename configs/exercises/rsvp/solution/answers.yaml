router: {{ fault.router }}
code: 2
value: 5
other_lsp: {{ names[fault.index | int] }}

checks:
  - name: the error
    answers:
      - {key: router, right: {{ fault.router }}}
      - {key: code, right: 2}
      - {key: value, right: 5}
    hint: Read the PathErr's ERROR_SPEC object. Give the router's name, and the two numbers.
  - name: the cause
    answers: {key: other_lsp, right: {{ names[fault.index | int] }}}
    hint: Look on gold's next link after that router, for a Path just before the error.

checks:
  - name: TTL of a reply
    answers:
      - {key: uniform, right: {{ 64 - back | length }}}
      - {key: short_pipe, right: 62}
    hint: Ping prints the TTL of the reply. Correct the way back first, since that changes it.

checks:
  - name: predictions
    answers:
      - {key: direct, unit: ms, least: {{ ms.scan.direct - 0.5 }}, most: {{ ms.scan.direct + 0.5 }}}
      - {key: by_b, unit: ms, least: {{ ms.scan.by_b - 0.5 }}, most: {{ ms.scan.by_b + 0.5 }}}
      - {key: by_c, unit: ms, least: {{ ms.scan.by_c - 0.5 }}, most: {{ ms.scan.by_c + 0.5 }}}
    hint: A frame of scan has 1,446 bytes, and a byte 8 bits. Give milliseconds, to within 0.5.

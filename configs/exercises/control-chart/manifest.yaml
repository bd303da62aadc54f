name: control-chart
title: Tune a control chart on SNMP data
minutes: 45
kind: other
answer: chart.yaml

- group: noc
  may:
    - read /core/alarm/v2/alarms
    - read fabrics in eda
  mayNot:
    - write fabrics

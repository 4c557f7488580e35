- group: noc
  may:
    - read /core/alarm/v2/alarms in eda
    - read fabrics in eda
  mayNot:
    - write fabrics

-- Sends a file's requests in order, and prints one line of JSON. With "once" it ends when all are answered.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long *time);")

local requests, sent, answered = {}, 0, 0
local once, started, only_thread
statuses = {} -- global, so that `done` can read it from the thread

local function now()
  local time = ffi.new("long[2]")
  ffi.C.clock_gettime(1, time)
  return tonumber(time[0]) + tonumber(time[1]) / 1e9
end

local function report(counts, seconds, more)
  local pairs_written = {}
  for status, count in pairs(counts) do
    table.insert(pairs_written, string.format('"%s": %d', status, count))
  end
  print(string.format('{"statuses": {%s}, "seconds": %f%s}', table.concat(pairs_written, ", "), seconds, more))
end

function setup(thread)
  only_thread = thread
end

function init(args)
  for request in io.open(args[1], "rb"):read("*a"):gmatch("[^%z]+") do
    table.insert(requests, request)
  end
  once, started = args[2] == "once", now()
end

function request()
  sent = sent + 1
  return requests[(sent - 1) % #requests + 1]
end

function response(status)
  local key = tostring(status)
  statuses[key], answered = (statuses[key] or 0) + 1, answered + 1
  if once and answered == #requests then
    report(statuses, now() - started, "")
    os.exit(0) -- wrk itself would sleep to the end of its duration
  end
end

function done(summary, latency)
  local errors = summary.errors
  local lost = errors.connect + errors.read + errors.write + errors.timeout
  local more = string.format(', "lost": %d, "p99": %f', lost, latency:percentile(99) / 1e6)
  report(only_thread:get("statuses"), summary.duration / 1e6, more)
end

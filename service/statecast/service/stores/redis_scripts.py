"""The Lua that runs in Redis.

A script that fails keeps its earlier writes, so each checks a stream before it writes to it. The
`#!lua` line makes a Redis that is full or read-only refuse a script before it starts. `pcall` gives
a table for a key of the wrong type, which then fails that stream alone.
"""

from hashlib import sha1


class Script:
    def __init__(self, body: str, flags: str = "") -> None:
        self.source = f"#!lua{flags and ' flags='}{flags}\n{body}".encode()
        self.digest = sha1(self.source, usedforsecurity=False).hexdigest().encode()


# KEYS: pages. ARGV: every offset, then everything expected, then all the data.
# Returns the places, from 0, of the streams in conflict.
APPEND = Script("""
local call, try, KEYS, ARGV = redis.call, redis.pcall, KEYS, ARGV
local count, conflicts = #KEYS, {}
for i = 1, count do
  local key, offset, expected, data = KEYS[i], ARGV[i], ARGV[count + i], ARGV[2 * count + i]
  if try('GETRANGE', key, offset, offset + #expected - 1) ~= expected then
    conflicts[#conflicts + 1] = i - 1
  elseif data ~= '' then
    call('SETRANGE', key, offset, data)
  end
end
return conflicts
""")

# KEYS, for each stream: page, history, index. ARGV, for each: id, offset, expected, new page,
# history length, the number of spans, the number of entries, each span's first and last byte, and
# the entries. Returns as APPEND does.
REPLACE = Script("""
local call, try, KEYS, ARGV = redis.call, redis.pcall, KEYS, ARGV
local conflicts, at = {}, 1
for k = 1, #KEYS, 3 do
  local page, history, index = KEYS[k], KEYS[k + 1], KEYS[k + 2]
  local id, offset, expected, new_page, length, spans, entries = unpack(ARGV, at, at + 6)
  local first_span = at + 7
  local first_entry = first_span + 2 * spans
  at = first_entry + entries
  local current
  if expected == '' then
    current = call('EXISTS', page) == 0
  else
    current = try('GETRANGE', page, offset, offset + #expected - 1) == expected
  end
  if current then
    if expected == '' then call('ZADD', index, '0', id) end
    if length == '0' then
      call('DEL', history)
    else
      -- A damaged history must not stop the stream's ticks. Whoever reads it will find it out.
      for i = first_span, first_entry - 1, 2 do
        try('RPUSH', history, call('GETRANGE', page, ARGV[i], ARGV[i + 1]))
      end
      for i = first_entry, at - 1 do try('RPUSH', history, ARGV[i]) end
      try('LTRIM', history, -length, -1)
    end
    call('SET', page, new_page)
  else
    conflicts[#conflicts + 1] = (k - 1) / 3
  end
end
return conflicts
""")

# KEYS: pages. A key of the wrong type reads as an empty page, which is a damaged one.
LOAD = Script(
    """
local pages = {}
for i = 1, #KEYS do
  local page = redis.pcall('GET', KEYS[i])
  pages[i] = type(page) == 'table' and '' or page
end
return pages
""",
    "no-writes",
)

# KEYS: page, history.
LOAD_WITH_HISTORY = Script(
    """
local page, history = redis.pcall('GET', KEYS[1]), redis.pcall('LRANGE', KEYS[2], 0, -1)
return {type(page) == 'table' and '' or page, history.err and {} or history}
""",
    "no-writes",
)

# KEYS: page, history, index. ARGV: id.
DELETE = Script(
    """
local listed = redis.call('ZREM', KEYS[3], ARGV[1])
return listed + redis.call('DEL', KEYS[1], KEYS[2])
""",
    "allow-oom",
)

# It declares no flag, so Redis refuses it whenever it would refuse a commit.
PROBE = Script("return 1")

SCRIPTS = (APPEND, REPLACE, LOAD, LOAD_WITH_HISTORY, DELETE, PROBE)

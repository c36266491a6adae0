"""The Lua that runs in Redis.

A script that fails keeps its earlier writes, so each checks a stream before it writes to it. The
`#!lua` line makes a Redis that is full or read-only refuse a script before it starts. `pcall` gives
a table for a key of the wrong type, which then fails that stream alone.
"""

from hashlib import sha1

from statecast.service.stores.interface import VERSION_SIZE


class Script:
    def __init__(self, body: str, flags: str = "") -> None:
        self.source = f"#!lua{flags and ' flags='}{flags}\n{body}".encode()
        self.digest = sha1(self.source, usedforsecurity=False).hexdigest().encode()


# The last two of ARGV are the key of the turns and this writer's name. A turn is its holder's name
# and its end in milliseconds. The key is seldom there, so it is not among KEYS: a cluster would
# refuse the whole call while its slot moves. If it cannot be read, nobody has a turn.
# The key's expiry serves as the clock, since a user who may read and write need not have TIME.
_TURNS = """
local call, try, KEYS, ARGV = redis.call, redis.pcall, KEYS, ARGV
local turns, me, now = ARGV[#ARGV - 1], ARGV[#ARGV], 0
local racing = try('EXISTS', turns) == 1
local function read_clock()
  now = call('PEXPIRETIME', turns) - call('PTTL', turns)
end
local function must_give_way(page)
  local turn = try('HGET', turns, page)
  if type(turn) ~= 'string' then return false end
  if now == 0 then read_clock() end
  local lasts = now > 0 and (tonumber(turn:sub(#me + 1)) or 0) > now
  if lasts and turn:sub(1, #me) ~= me then return true end
  try('HDEL', turns, page)
  return false
end"""

# KEYS: turns. ARGV: milliseconds, the pages' keys, and as above. Returns how many turns it got.
RESERVE = Script(
    _TURNS
    + """
local granted = 0
try('HSET', turns, '', '') -- so that there is a key to expire
if call('PTTL', turns) < tonumber(ARGV[1]) then call('PEXPIRE', turns, ARGV[1]) end
read_clock()
for i = 2, #ARGV - 2 do
  if not must_give_way(ARGV[i]) then
    try('HSET', turns, ARGV[i], me .. string.format('%d', now + ARGV[1]))
    granted = granted + 1
  end
end
try('HDEL', turns, '')
return granted
"""
)

# KEYS: pages. ARGV: one string with each page's offset, expected bytes and data, and as above.
# Returns the places, from 0, of the streams in conflict. Lua is slow to write out a number, and
# few offsets differ, so `digits` keeps them.
APPEND = Script(
    _TURNS
    + f"\nlocal layout, last = '<I4c{VERSION_SIZE}I4c0', {VERSION_SIZE - 1}"
    + """
local digits = setmetatable({}, {__index = function(known, number)
  known[number] = string.format('%d', number)
  return known[number]
end})
local read, writes, at, conflicts = struct.unpack, ARGV[1], 1, {}
for i = 1, #KEYS do
  local key, offset, expected, data = KEYS[i]
  offset, expected, data, at = read(layout, writes, at)
  local current = try('GETRANGE', key, digits[offset], digits[offset + last]) == expected
  if (racing and must_give_way(key)) or not current then
    conflicts[#conflicts + 1] = i - 1
  elseif data ~= '' then
    call('SETRANGE', key, digits[offset], data)
  end
end
return conflicts
"""
)

# KEYS, for each stream: page, history, and the index if it is new. ARGV, for each: id, offset,
# expected, new page, history length, the entries to cut, the number of spans, the number of
# entries, each span's first and last byte, and the entries. Its end and result are APPEND's.
REPLACE = Script(
    _TURNS
    + """
local conflicts, place, k, at = {}, 0, 1, 1
while k <= #KEYS do
  local page, history, index = KEYS[k], KEYS[k + 1], KEYS[k + 2]
  local id, offset, expected, new_page, length, cut, spans, entries = unpack(ARGV, at, at + 7)
  local first_span = at + 8
  local first_entry = first_span + 2 * spans
  at, k = first_entry + entries, k + (expected == '' and 3 or 2)
  local current
  if expected == '' then
    current = call('EXISTS', page) == 0
  else
    current = try('GETRANGE', page, offset, offset + #expected - 1) == expected
  end
  if not (racing and must_give_way(page)) and current then
    if expected == '' then try('ZADD', index, '0', id) end
    if length == '0' then
      call('DEL', history)
    else
      -- A damaged history must not stop the stream's ticks. Whoever reads it will find it out.
      -- While its slot moves, a list that is emptied cannot be made again. So if no old entry is
      -- to stay, they go only with the trim below.
      if cut ~= '0' and tonumber(length) > spans + entries then
        try('LTRIM', history, 0, -1 - cut)
      end
      for i = first_span, first_entry - 1, 2 do
        try('RPUSH', history, call('GETRANGE', page, ARGV[i], ARGV[i + 1]))
      end
      for i = first_entry, at - 1 do try('RPUSH', history, ARGV[i]) end
      try('LTRIM', history, -length, -1)
    end
    call('SET', page, new_page)
  else
    conflicts[#conflicts + 1] = place
  end
  place = place + 1
end
return conflicts
"""
)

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

# KEYS: pages. ARGV: a size. For each page, the last window of that size that is not all zeros, with
# the one before it. Windows count from the page's end, and a binary search skips its padding.
TAILS = Script(
    """
local call, size, tails, digits = redis.pcall, tonumber(ARGV[1]), {}, {}
local zeros = string.rep('\\0', size)
local function windows(key, number, count)
  local first, last = -(number + count) * size, -number * size - 1
  digits[first] = digits[first] or string.format('%d', first)
  digits[last] = digits[last] or string.format('%d', last)
  return call('GETRANGE', key, digits[first], digits[last])
end
for i = 1, #KEYS do
  local key = KEYS[i]
  local tail = windows(key, 0, 2)
  if type(tail) == 'string' and tail:sub(-size) == zeros then
    local low, high = 0, 128
    while windows(key, high, 1) == zeros do low, high = high, 2 * high end
    while high - low > 1 do
      local middle = math.floor((low + high) / 2)
      if windows(key, middle, 1) == zeros then low = middle else high = middle end
    end
    tail = windows(key, high, 2)
  end
  tails[i] = type(tail) == 'string' and tail or ''
end
return tails
""",
    "no-writes",
)

# KEYS: pages. ARGV: every offset, then everything expected. Returns the places that differ, from 0.
CHANGED = Script(
    """
local count, changed = #KEYS, {}
for i = 1, count do
  local offset, expected = ARGV[i], ARGV[count + i]
  if redis.pcall('GETRANGE', KEYS[i], offset, offset + #expected - 1) ~= expected then
    changed[#changed + 1] = i - 1
  end
end
return changed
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

# KEYS: page, history, index. ARGV: id, offset, expected (empty: whatever the page holds).
# It writes even if the stream is gone, so that the WAIT of a retry covers the delete before it.
DELETE = Script(
    """
local offset, expected = ARGV[2], ARGV[3]
if expected ~= '' and redis.pcall('GETRANGE', KEYS[1], offset, offset + #expected - 1) ~= expected
then return 0 end
local listed = 1 - redis.call('ZADD', KEYS[3], '0', ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
return listed + redis.call('DEL', KEYS[1], KEYS[2])
""",
    "allow-oom",
)

# It declares no flag, so Redis refuses it whenever it would refuse a commit.
PROBE = Script("return 1")

# ARGV: commands, each with its arguments after spaces. Returns those that the user may not run.
FORBIDDEN = Script(
    """
local forbidden = {}
for _, line in ipairs(ARGV) do
  local words = {}
  for word in line:gmatch('%S+') do words[#words + 1] = word end
  if not redis.acl_check_cmd(unpack(words)) then forbidden[#forbidden + 1] = line end
end
return forbidden
""",
    "no-writes",
)

SCRIPTS = (
    RESERVE,
    APPEND,
    REPLACE,
    LOAD,
    TAILS,
    LOAD_WITH_HISTORY,
    CHANGED,
    DELETE,
    PROBE,
    FORBIDDEN,
)

// Every change to a store's keys is one step of this script, and so is atomic. Before a step touches the log, the
// script checks that the keys still fit together and are the ones that the caller knows.
//
// It keeps two clocks. `time` is the commit time: Redis's own, carried forward if that is ever set back. `ran` measures
// silence: it moves only while steps arrive, so the time that Redis spent down or frozen is held against nobody.

import { createHash } from "node:crypto";
import { FORMAT } from "../remote/format.js";
import {
  ERAS_KEPT,
  LEASE_MS,
  LINGER_MS,
  LONGEST_GAP_MS,
  READ,
  READING_MS,
  RECORD_OVERHEAD_BYTES,
  TRANSIENT_MS,
} from "../remote/server.js";

const PRELUDE = `
local meta, log, snapshot, previous, draft, members, hints = unpack(KEYS)
local step, member, build, cursor = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local FIRST = 5
local call = redis.call

local function int(number) return string.format('%.0f', number) end
local function words(text)
  local list = {}
  for word in string.gmatch(text or '', '%S+') do list[#list + 1] = word end
  return list
end

local m = {}
do
  local names = {'format', 'build', 'head', 'base', 'saved', 'era', 'time', 'offset', 'ran', 'term', 'holder',
    'hint', 'transient', 'damaged'}
  for i, value in ipairs(call('HMGET', meta, unpack(names))) do m[names[i]] = value end
end
local label = call('LINDEX', snapshot, 0)
local format = m.format or words(label)[1]
if (tonumber(format) or 0) > ${FORMAT} then return {'format', format} end
-- The earlier release may be using such a store, so it is only read until a hello converts it.
local old = format == '1'

local head, saved = words(m.head), words(m.saved)
local position, base = tonumber(head[1]), tonumber(m.base)
local whole = m.build and position and base and not m.damaged and label == m.saved
  and call('XLEN', log) == position - base and call('LLEN', snapshot) == saved[3] + 1

local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local before = tonumber(m.time) or now
local offset = math.max(tonumber(m.offset) or 0, before - now)
local time = now + offset
local ran = (tonumber(m.ran) or 0) + math.min(time - before, ${LONGEST_GAP_MS})

-- A step's first write must be one that Redis refuses when it is out of memory: it lets the later ones through.
local function tick() call('HSET', meta, 'time', int(time), 'offset', int(offset), 'ran', int(ran)) end

local function status(...)
  return {'ok', time, position, tonumber(m.hint), tonumber(m.term), m.holder, base, m.saved, ...}
end

local function append(counter, batch)
  position = position + 1
  local follows, bytes = head[4], int(head[2] + #batch + ${RECORD_OVERHEAD_BYTES})
  local header = table.concat({m.era, bytes, m.term, int(time), member, counter, ${FORMAT}}, ' ')
  local fingerprint = string.sub(redis.sha1hex(follows .. header .. clock[2]), 1, 16)
  call('XADD', log, int(position) .. '-0', 'header', follows .. ' ' .. fingerprint .. ' ' .. header, 'batch', batch)
  head = {int(position), bytes, m.era, fingerprint}
  call('HSET', meta, 'head', table.concat(head, ' '))
end

local function setHolder(holder)
  m.holder = holder
  if holder ~= '' then m.term = int(m.term + 1) end
  call('HSET', meta, 'holder', holder, 'term', m.term)
end

local function beat(id, role, at)
  call('HSET', members, id, table.concat({int(ran), role, at[1], at[2]}, ' '))
end

local function expireIfTransient()
  if not m.transient then return end
  for _, key in ipairs({meta, log, snapshot, members}) do call('PEXPIREAT', key, int(now + ${TRANSIENT_MS})) end
end

-- A draft's first element: its id, its writer, and its rank (-1 unless it is to rebuild the store).
local function drafted() return words(call('LINDEX', draft, 0)) end

-- Steps that need no whole store, and steps that do.
local open, guarded = {}, {}
`;

const MEMBERSHIP = `
function open.hello(role, persist, id, silence)
  -- A key of another type, or a hash of another's, is not ours to replace.
  for key, length in pairs({[log] = 'XLEN', [hints] = 'XLEN', [previous] = 'LLEN', [members] = 'HLEN'}) do
    call(length, key)
  end
  if not m.format and call('EXISTS', meta) == 1 then
    return redis.error_reply('WRONGTYPE The key ' .. meta .. ' does not belong to a store')
  end
  if not whole then return {'broken', time, call('EXISTS', meta, log, snapshot), label or ''} end
  -- What is written after a restart or a failover follows some hello, and so lies in an era that the lost records lack.
  local eras = words(call('HGET', meta, 'eras'))
  if #eras > 1 and string.match(eras[#eras], '^%d+') == head[1] then eras[#eras] = nil end
  eras[#eras + 1] = head[1] .. ':' .. id
  local list = table.concat(eras, ' ', math.max(1, #eras - ${ERAS_KEPT - 1}))
  local origin = call('HGET', meta, 'origin')
  if old then
    local all, since = call('HGETALL', members), (tonumber(m.ran) or 0) + time - before
    local gone = silence ~= ''
    for i = 2, #all, 2 do gone = gone and since - words(all[i])[1] >= tonumber(silence) end
    if not gone then return status(m.build, origin, m.head, list, since, all) end
    call('HSET', meta, 'format', ${FORMAT})
    call('UNLINK', members, draft, hints)
    setHolder('')
  end
  tick()
  if drafted()[2] == member then call('UNLINK', draft) end
  call('HSET', meta, 'era', eras[#eras], 'eras', list)
  beat(member, role, (tonumber(words(cursor)[1]) or -1) >= base and words(cursor) or {saved[6], saved[7]})
  if m.holder == member then setHolder('') end
  if m.transient and persist == '1' and role == 'member' then
    call('HDEL', meta, 'transient')
    for _, key in ipairs({meta, log, snapshot, members}) do call('PERSIST', key) end
  else
    expireIfTransient()
  end
  return status(m.build, origin, m.head, list)
end

local function mayLead(role, dead)
  local function runs(id, last) return id ~= dead and last[1] and ran - last[1] < ${LEASE_MS} end
  if m.holder ~= '' then
    local last = words(call('HGET', members, m.holder))
    if not last[1] then
      -- The heartbeats were evicted, which proves no silence.
      beat(m.holder, 'member', {0, 0})
      return false
    end
    if runs(m.holder, last) then return last[2] == 'guest' and role == 'member' end
  end
  if role == 'member' then return true end
  local all = call('HGETALL', members)
  for i = 1, #all, 2 do
    local last = words(all[i + 1])
    if last[2] == 'member' and runs(all[i], last) then return false end
  end
  return true
end

-- Hints are kept out of the append-only file and away from Redis's replicas, and one that fails is dropped.
local function addHint(hint)
  m.hint = call('HINCRBY', meta, 'hint', 1)
  local quiet = pcall(redis.set_repl, redis.REPL_NONE)
  redis.pcall('XADD', hints, 'MAXLEN', #hint > 4096 and 32 or 256, int(m.hint) .. '-0', member, hint)
  redis.pcall('PEXPIRE', hints, ${LINGER_MS})
  if quiet then redis.set_repl(redis.REPL_ALL) end
end

-- A heartbeat, with any number of batches and hints.
function guarded.commit(role, standing, dead)
  beat(member, role, words(cursor))
  if m.holder == member then
    if standing == '0' then setHolder('') end
  elseif standing == '1' and mayLead(role, dead) then
    setHolder(member)
  end
  for i = FIRST + 3, #ARGV, 2 do
    if ARGV[i] == 'hint' then addHint(ARGV[i + 1]) else append(ARGV[i], ARGV[i + 1]) end
  end
  if drafted()[2] == member then call('PEXPIRE', draft, ${LINGER_MS}) end
  expireIfTransient()
  return status()
end

local function forget(ids)
  for _, id in ipairs(words(ids)) do
    call('HDEL', members, id)
    if m.holder == id then setHolder('') end
    if drafted()[2] == id then call('UNLINK', draft) end
  end
end

function guarded.survey(gone)
  forget(gone)
  return status(ran, call('HGETALL', members))
end

-- The last member to go takes with it a store that was destroyed, or was not to persist.
function guarded.bye(deserted, empty, gone)
  forget(member .. ' ' .. gone)
  if deserted == '1' and (m.transient or (empty == '1' and call('HEXISTS', meta, 'destroyed') == 1)) then
    if cursor == m.head then call('HSET', meta, 'ended', cursor) end
  end
  if call('HGET', meta, 'ended') == m.head and call('EXISTS', members) == 0 then call('UNLINK', unpack(KEYS)) end
  return status()
end
`;

const SNAPSHOTS = `
function open.read(wanted, from)
  local key = label == wanted and snapshot or call('LINDEX', previous, 0) == wanted and previous
  if not key then return {'changed'} end
  if key == previous then call('PEXPIRE', previous, ${LINGER_MS}) end
  if whole and not old then call('HSET', meta, key == snapshot and 'read' or 'previous', int(time)) end
  local reply, bytes = {'ok'}, 0
  while bytes < ${READ.bytes} do
    local chunk = call('LINDEX', key, from + #reply)
    if not chunk then break end
    reply[#reply + 1] = chunk
    bytes = bytes + #chunk
  end
  return reply
end

-- Makes the store count as broken, so that a member which holds it rebuilds it.
function open.condemn(wanted)
  if whole and label == wanted then call('HSET', meta, 'damaged', 1) end
  return {'ok'}
end

-- One draft is written at a time. To rebuild, the member that has seen the most goes first.
function open.begin(id, rank)
  local rebuilding = tonumber(rank) >= 0
  if rebuilding == (whole and true or false) then return {'changed'} end
  local other = drafted()
  if other[1] and other[2] ~= member and not (rebuilding and tonumber(rank) > tonumber(other[3])) then
    return {'busy', other[1] .. ' ' .. call('LLEN', draft)}
  end
  call('UNLINK', draft)
  call('RPUSH', draft, table.concat({id, member, rank}, ' '))
  call('PEXPIRE', draft, ${LINGER_MS})
  return {'ok'}
end

function open.write(id)
  if drafted()[1] ~= id then return {'changed'} end
  call('RPUSH', draft, unpack(ARGV, FIRST + 1))
  call('PEXPIRE', draft, ${LINGER_MS})
  return {'ok'}
end

function open.discard()
  if drafted()[2] == member then call('UNLINK', draft) end
  return {'ok'}
end

local function isFinished(fields) return drafted()[1] == fields[2] and call('LLEN', draft) == fields[3] + 1 end

local function install(text)
  call('UNLINK', snapshot)
  call('LSET', draft, 0, text)
  call('RENAME', draft, snapshot)
  call('PERSIST', snapshot)
  call('HSET', meta, 'saved', text)
  m.saved = text
end

local function isInLog(at, fingerprint)
  if at >= position then return at == position and fingerprint == head[4] end
  local id = int(at + 1) .. '-0'
  local record = call('XRANGE', log, id, id)[1]
  return record and words(record[2][2])[1] == fingerprint
end

function guarded.publish(text)
  local fields = words(text)
  local at = tonumber(fields[6])
  if not isFinished(fields) then return {'changed'} end
  if at <= tonumber(saved[6]) then
    call('UNLINK', draft)
    return status()
  end
  if not isInLog(at, fields[9]) then return {'changed'} end
  local function since(field) return time - (tonumber(call('HGET', meta, field)) or 0) end
  if since('read') < ${LINGER_MS} and since('previous') > ${READING_MS} then
    call('HSET', meta, 'previous', call('HGET', meta, 'read'))
    call('UNLINK', previous)
    call('RENAME', snapshot, previous)
    call('PEXPIRE', previous, ${LINGER_MS})
  end
  call('HDEL', meta, 'read')
  if fields[5] ~= saved[5] then call('HDEL', meta, 'destroyed') end
  install(text)
  expireIfTransient()
  return status()
end

-- Creates the store, or replaces what is left of it.
function open.rebuild(text, origin, term, lastTime, persist)
  local fields = words(text)
  if whole or not isFinished(fields) then return {'changed'} end
  m.transient = persist == '0' and (m.transient or not m.build)
  call('UNLINK', meta, log, previous, members, hints)
  call('HSET', meta, 'format', ${FORMAT}, 'build', fields[2], 'origin', origin,
    'head', table.concat(fields, ' ', 6), 'base', fields[6], 'era', fields[8], 'eras', fields[8],
    'time', int(math.max(time, tonumber(lastTime))), 'offset', 0, 'ran', 0,
    'term', int(math.max(tonumber(term), tonumber(m.term) or 0)), 'holder', '', 'hint', 0)
  if m.transient then call('HSET', meta, 'transient', 1) end
  install(text)
  expireIfTransient()
  return {'ok'}
end

-- Never past the snapshot, whatever is asked.
function guarded.trim(through, purge)
  through = math.min(tonumber(through), tonumber(saved[6]))
  if through > base then
    base = through
    call('XTRIM', log, 'MAXLEN', int(position - base))
    call('HSET', meta, 'base', int(base))
  end
  if purge == '1' then
    call('UNLINK', previous, hints)
    call('HSET', meta, 'destroyed', 1)
  end
  return status()
end
`;

const DISPATCH = `
local a, b, c, d, e = ARGV[FIRST], ARGV[FIRST + 1], ARGV[FIRST + 2], ARGV[FIRST + 3], ARGV[FIRST + 4]
if open[step] then return open[step](a, b, c, d, e) end
local at = tonumber(words(cursor)[1])
if not whole or build ~= m.build or at > position or (at == position and cursor ~= m.head) then return {'changed'} end
if old then return step == 'commit' and b == '0' and not d and status() or {'changed'} end
tick()
return guarded[step](a, b, c)
`;

export const SCRIPT = PRELUDE + MEMBERSHIP + SNAPSHOTS + DISPATCH;
export const SCRIPT_SHA = createHash("sha1").update(SCRIPT).digest("hex");

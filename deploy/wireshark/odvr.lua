-- A Wireshark dissector for odvr's signalling, as docs/frames.md describes it.
-- It has no mesh key, so it does not check tags.
-- luacheck: read globals Proto ProtoField ProtoExpert DissectorTable UInt64 base expert ENC_UTF_8

local ETHER_TYPE, VERSION, HEADER_BYTES, TAG_BYTES = 0x88b5, 1, 13, 8
local IPV6_OFFSET, COST_UNIT, PAPER_INFINITY, MAX_PATH = 64, 16, 4096 / 16, 56
local PROTOCOLS = { "odvr", "odvr-paper", "adara", "prm", "ldr", "pvr" }

local odvr = Proto("odvr", "odvr mesh routing")

-- Fields. Protocols share those that mean the same, so that one filter serves all.

local fields = {}

local function field(kind, key, title, ...)
    fields[key] = ProtoField[kind]("odvr." .. key, title, ...)
end

field("uint8", "version", "Version")
field("uint8", "protocol", "Protocol", base.DEC, PROTOCOLS)
field("uint8", "key_id", "Key id")
field("uint16", "length", "Body length")
field("uint32", "boot", "Boot id", base.HEX)
field("uint32", "counter", "Counter")
field("bytes", "tag", "Tag")
field("bytes", "padding", "Padding")
field("string", "entry", "Entry")
field("uint8", "code", "Code")
field("uint16", "entry_length", "Length")
field("bytes", "unknown", "Unknown bytes")
field("uint8", "flags", "Flags", base.HEX)
field("uint8", "count", "Count")
field("string", "name", "Any name")
field("string", "destination", "Destination")
field("string", "origin", "Origin")
field("uint32", "id", "Id")
field("uint16", "interval", "Next hello within (ms)")
field("uint32", "alias", "Neighbour's alias", base.HEX)
field("uint8", "share", "Share heard (255ths)")
field("uint16", "mtu", "MTU")
field("uint64", "nonce", "Nonce", base.HEX)
field("uint32", "broadcasts", "Last broadcast counter")
field("string", "address", "Address")
field("uint16", "beacon", "Beacon interval wanted (ms)")
field("uint8", "stamp", "Stamp (ticks of 8 ms)")
field("uint16", "clock", "Sender's clock (ticks of 32 ms)")
field("uint16", "remaining", "Mixed for (ms)")
field("uint32", "owner.boot", "Owner's boot id", base.HEX)
field("ether", "owner.mac", "Owner's MAC")
field("string", "owner.name", "Owner's name")
field("uint8", "radius", "Radius")
field("double", "travelled", "Cost travelled")
field("uint64", "epoch", "Epoch")
field("double", "distance", "Distance")
field("uint64", "reference.epoch", "Reference epoch")
field("double", "reference.distance", "Reference distance")
field("uint64", "way_back.epoch", "Way back's epoch")
field("double", "way_back.distance", "Way back's distance")
field("double", "excess", "Excess")
field("uint8", "wants_answer", "Wants an answer")
field("double", "slowness", "Slowness")
field("uint32", "owner.tenure", "Tenure (tenths of a second, plus 1; 0 if it has yielded)")
field("string", "host", "Host name")
field("string", "group", "Multicast group")
field("uint8", "group.seconds", "Has a sender for (s)")
field("string", "listener", "Listener")
field("double", "origin_distance", "Distance to the origin")
field("string", "predecessor", "Predecessor")
field("string", "forwarder", "Forwarder")
field("uint64", "hsn", "Sender's sequence number")
field("uint64", "sn", "Destination's sequence number")
field("uint64", "origin_sn", "Origin's sequence number")
field("uint64", "seqno", "PRM seqno")
field("uint8", "hops", "Hops to the destination")
field("uint8", "origin_hops", "Hops to the origin")
field("string", "designated", "Designated neighbour")
field("uint8", "ttl", "TTL")
field("uint8", "fd", "Feasible distance")
field("uint8", "answering", "Answering distance")
field("uint16", "lifetime", "Lifetime (ms)")
field("string", "path.node", "Path node")
field("double", "path.cost", "Cost of the link to it")
field("bool", "path.update", "U bit")
field("double", "esthopcount", "Estimated cost beyond the path")

-- Each flag is a key and a title, from bit 0.
local function flag_set(prefix, flags)
    for bit, flag in ipairs(flags) do
        flag.key, flag.mask = prefix .. "." .. flag[1], math.floor(2 ^ (bit - 1))
        field("bool", flag.key, flag[2], 8, nil, flag.mask)
    end
    return flags
end

local CLAIM = flag_set("claim", {
    { "owned", "An owner follows" },
    { "answer", "Answers another claim" },
})
local QUERY = flag_set("query", { { "reverse", "By an address" } })
local NAME = flag_set("answer", { { "notice", "A notice" } })
local REPORT = flag_set("report", { { "listens", "It listens, and a distance follows" } })
local REQUEST = flag_set("request", {
    { "referenced", "A reference follows" },
    { "way_back", "A way back follows" },
    { "directed", "Directed" },
    { "thorough", "Thorough" },
    { "routeless", "The sender has no route" },
    { "exhaustive", "Exhaustive" },
    { "introduction", "Introduction" },
    { "repair", "Part of a repair" },
})
local REPLY = flag_set("reply", {
    { "labelled", "A label follows" },
    { "proactive", "Proactive" },
    { "active", "The sender carries data" },
    { "announcement", "Announcement" },
    { "exceeds", "An excess follows" },
    { "gateway4", "Gateway for IPv4" },
    { "gateway6", "Gateway for IPv6" },
    { "slow", "The sender's flows are slow" },
})
local PAPER_REQ = flag_set("paper", { { "directed", "A forwarder follows" } })
local PAPER_REP = flag_set("paper", { { "hello", "Hello" }, { "proactive", "Proactive" } })
local WATERMARK = flag_set("prm", { { "active", "Active" } })
local LDR_RREQ = flag_set("ldr.rreq", {
    { "t", "T: reset the path" },
    { "n", "N: no reverse path" },
    { "d", "D: probe" },
    { "numbered", "A sequence number follows" },
})
local LDR_RREP = flag_set("ldr.rrep", { { "n", "N: no reverse path" } })
local PVR_RREQ = flag_set("pvr.rreq", {
    { "f", "F: only feasible nodes answer" },
    { "v", "V: verify" },
    { "repair", "Local repair" },
})
local PVR_RREP = flag_set("pvr.rrep", { { "d", "D: a feasible node answered" } })

odvr.fields = fields

local function fault_kind(key, text, group, severity)
    return ProtoExpert.new("odvr." .. key, text, expert.group[group], expert.severity[severity])
end

local faults = {
    malformed = fault_kind("malformed", "Malformed frame", "MALFORMED", "ERROR"),
    truncated = fault_kind("truncated", "The capture cut the frame short", "UNDECODED", "NOTE"),
    unsupported = fault_kind("unsupported", "Unknown version or protocol", "UNDECODED", "WARN"),
}
odvr.experts = faults

-- Encodings. A reader adds each value to its tree, and returns it.

local function fail(text, kind)
    error({ text = text, kind = kind or "malformed" })
end

-- Returns the function's result, or else nil and a fault. Any other error is a bug, and goes on up.
local function attempt(read, ...)
    local ok, result = pcall(read, ...)
    if ok then return result end
    if type(result) ~= "table" then error(result, 0) end
    return nil, result
end

local Reader = {}
Reader.__index = Reader

local function reader(tvb, tree, at, limit)
    return setmetatable({ tvb = tvb, tree = tree, at = at, limit = limit }, Reader)
end

function Reader:left()
    return self.limit - self.at
end

function Reader:skip(count)
    if count > self:left() then fail("too short") end
    if self.at + count > self.tvb:len() then fail("cut short by the capture", "truncated") end
    self.at = self.at + count
end

function Reader:since(start)
    return self.tvb(start, self.at - start)
end

-- The count is above 0, since Wireshark has no empty range at a frame's end.
function Reader:take(count)
    self:skip(count)
    return self:since(self.at - count)
end

function Reader:bytes(key, count)
    if count > 0 then self.tree:add(fields[key], self:take(count)) end
end

function Reader:uint(key, count)
    local range = self:take(count)
    self.tree:add(fields[key], range)
    return range:uint()
end

-- A UInt64 of at most this many bits, since Lua 5.2's numbers cannot hold every epoch.
function Reader:varint(bits)
    local start, value = self.at, UInt64(0)
    for shift = 0, 63, 7 do
        local byte = self:take(1):uint()
        if byte % 128 >= 2 ^ math.max(bits - shift, 0) then break end
        value = value:bor(UInt64(byte % 128):lshift(shift))
        if byte < 128 then return value, self:since(start) end
    end
    fail("a number is too large")
end

function Reader:number(key, bits)
    local value, range = self:varint(bits)
    self.tree:add(fields[key], range, value:tonumber())
    return value:tonumber()
end

function Reader:epoch(key)
    local value, range = self:varint(64)
    self.tree:add(fields[key], range, value)
    return tostring(value)
end

function Reader:cost(key)
    local value, range = self:varint(32)
    local etx = value:tonumber() / COST_UNIT
    self.tree:add(fields[key], range, etx)
    return etx
end

function Reader:label(prefix)
    local epoch = self:epoch(prefix .. "epoch")
    return ("(%s, %g)"):format(epoch, self:cost(prefix .. "distance"))
end

function Reader:flags(set)
    local range = self:take(1)
    local item, values = self.tree:add(fields.flags, range), {}
    for _, flag in ipairs(set) do
        item:add(fields[flag.key], range)
        values[flag[1]] = math.floor(range:uint() / flag.mask) % 2 == 1
    end
    return values
end

-- RFC 5952, so that a filter can use the text that odvr prints.
local function ipv6_text(octets)
    local text = ":"
    for i = 1, 16, 2 do
        text = text .. ("%x:"):format(octets[i] * 256 + octets[i + 1])
    end
    for zeros = 8, 2, -1 do
        local first, last = text:find(":" .. ("0:"):rep(zeros), 1, true)
        if first then return text:sub(2, first - 1) .. "::" .. text:sub(last + 1, -2) end
    end
    return text:sub(2, -2)
end

function Reader:name(key)
    local start = self.at
    local length, size = self:take(1):uint(), 4
    if length >= IPV6_OFFSET then
        length, size = length - IPV6_OFFSET, 16
    end
    if length > size * 8 then fail("a prefix is too long") end
    local octets = {}
    for i = 1, size do
        octets[i] = i <= math.ceil(length / 8) and self:take(1):uint() or 0
    end
    local text = size == 4 and table.concat(octets, ".") or ipv6_text(octets)
    if length < size * 8 then text = text .. "/" .. length end
    self.tree:add(fields[key], self:since(start), text)
    self.tree:add(fields.name, self:since(start), text):set_hidden()
    return text
end

function Reader:list(read, ...)
    local items = {}
    for i = 1, self:uint("count", 1) do
        items[i] = read(self, ...)
    end
    return items
end

-- Entries. Each is a name, and a function that reads the value and may return words to follow it.

local sensing = {}

sensing[1] = { "Hello", function(r)
    r:number("interval", 16)
    local heard = r:list(function()
        r:uint("alias", 4)
        return r:uint("share", 1)
    end)
    if r:left() >= 2 then r:uint("mtu", 2) end
    return ("(%d heard)"):format(#heard)
end }

sensing[2] = { "Challenge", function(r)
    r:bytes("nonce", 8)
end }

sensing[3] = { "Response", function(r)
    r:bytes("nonce", 8)
    r:number("broadcasts", 32)
    return "from " .. r:name("address")
end }

local function stamp(r)
    if r:left() > 0 then r:uint("stamp", 1) end
end

sensing[4] = { "Probe", function(r)
    r:number("beacon", 16)
    stamp(r)
end }

sensing[5] = { "Ack", stamp }

sensing[6] = { "Goodbye", function() end }

sensing[7] = { "Claim", function(r)
    local flags = r:flags(CLAIM)
    r:uint("id", 4)
    local destination = r:name("destination")
    if flags.owned then
        r:uint("owner.boot", 4)
        r:bytes("owner.mac", 6)
        local length = r:uint("count", 1)
        if length > 0 then r.tree:add_packet_field(fields["owner.name"], r:take(length), ENC_UTF_8) end
        if r:left() > 0 then r:number("owner.tenure", 32) end
    end
    return "of " .. destination
end }

sensing[8] = { "Clock", function(r)
    r:uint("clock", 2)
end }

sensing[9] = { "Slowness", function(r)
    r:cost("slowness")
end }

sensing[15] = { "Greeting", function(r)
    r:uint("wants_answer", 1)
    r:uint("alias", 4)
end }

local function host(r)
    local length = r:uint("count", 1)
    if length == 0 then fail("a host's name is empty") end
    local range = r:take(length)
    r.tree:add(fields.host, range)
    return range:string()
end

sensing[10] = { "Query", function(r)
    local flags = r:flags(QUERY)
    r:uint("id", 4)
    return "for " .. (flags.reverse and r:name("address") or host(r))
end }

sensing[11] = { "Name", function(r)
    r:flags(NAME)
    r:uint("id", 4)
    local name = host(r)
    return ("%s is %s"):format(name, table.concat(r:list(r.name, "address"), " "))
end }

sensing[12] = { "GroupQuery", function(r)
    local group = r:name("group")
    r:uint("id", 4)
    r:uint("group.seconds", 1)
    return "for " .. group
end }

sensing[13] = { "GroupReport", function(r)
    local group = r:name("group")
    r:uint("id", 4)
    local listener = r:name("listener")
    if not r:flags(REPORT).listens then return ("%s has left %s"):format(listener, group) end
    r:cost("distance")
    return ("%s listens to %s"):format(listener, group)
end }

sensing[14] = { "GroupSummary", function(r)
    local group = r:name("group")
    r:uint("id", 4)
    r:uint("group.seconds", 1)
    return "of " .. group
end }

local function endpoints(r)
    local destination = r:name("destination")
    return ("for %s from %s"):format(destination, r:name("origin"))
end

local function unreachable(r)
    return "for " .. table.concat(r:list(r.name, "destination"), " ")
end

local native = {}

native[16] = { "Request", function(r)
    local flags = r:flags(REQUEST)
    local text = endpoints(r)
    r:uint("id", 2)
    r:uint("radius", 1)
    r:cost("travelled")
    if flags.referenced then text = text .. " below " .. r:label("reference.") end
    if flags.way_back then r:label("way_back.") end
    return flags.introduction and text .. " introduction" or text
end }

local function reply(r)
    local flags = r:flags(REPLY)
    local text = "for " .. r:name("destination")
    text = text .. " " .. (flags.labelled and r:label("") or "retracted")
    if flags.exceeds then r:cost("excess") end
    return flags.proactive and text .. " proactive" or text
end

native[17] = { "Reply", reply }

native[18] = { "Update", reply }

native[19] = { "Renewal", function(r)
    local destination = r:name("destination")
    return ("for %s past epoch %s"):format(destination, r:epoch("epoch"))
end }

native[20] = { "Notice", function(r)
    r:number("remaining", 16)
    if r:left() > 0 then r:cost("slowness") end
end }

local paper = {}

paper[16] = { "REQ", function(r)
    local flags = r:flags(PAPER_REQ)
    local text = endpoints(r)
    r:cost("reference.distance")
    r:cost("origin_distance")
    r:name("predecessor")
    return flags.directed and text .. " only to " .. r:name("forwarder") or text
end }

paper[17] = { "REP", function(r)
    local flags = r:flags(PAPER_REP)
    if flags.hello and flags.proactive then fail("both a hello and proactive") end
    local destination = r:name("destination")
    r:name("origin")
    r:cost("reference.distance")
    local distance = r:cost("distance")
    r:cost("origin_distance")
    if distance >= PAPER_INFINITY then return ("for %s unreachable"):format(destination) end
    if flags.hello then return "hello from " .. destination end
    return ("for %s at %g%s"):format(destination, distance, flags.proactive and " proactive" or "")
end }

local adara = {}

adara[16] = { "RREQ", function(r)
    r:epoch("hsn")
    r:uint("id", 2)
    local origin = r:name("origin")
    r:epoch("origin_sn")
    local destination = r:name("destination")
    r:epoch("sn")
    r:uint("origin_hops", 1)
    return ("for %s from %s"):format(destination, origin)
end }

adara[17] = { "RREP", function(r)
    r:epoch("hsn")
    local destination = r:name("destination")
    r:epoch("sn")
    local hops = r:uint("hops", 1)
    r:list(r.name, "designated")
    return ("for %s at %d"):format(destination, hops)
end }

adara[18] = { "RERR", function(r)
    r:epoch("hsn")
    return unreachable(r)
end }

adara[19] = { "HELLO", function(r)
    r:epoch("hsn")
end }

local prm = {}

for code, entry in pairs(adara) do
    prm[code] = { entry[1], function(r)
        local text = entry[2](r)
        r:epoch("seqno")
        return text
    end }
end

prm[24] = { "Watermark", function(r)
    r:flags(WATERMARK)
    local destination = r:name("destination")
    local seqno = r:epoch("seqno")
    local hops = r:uint("hops", 1)
    return ("for %s (%s, %s)"):format(destination, seqno, hops == 255 and "infinity" or hops)
end }

prm[25] = { "Delivering", function(r)
    return "to " .. r:name("destination")
end }

local ldr = {}

ldr[16] = { "RREQ", function(r)
    local flags = r:flags(LDR_RREQ)
    local text = endpoints(r)
    r:uint("id", 2)
    r:uint("ttl", 1)
    if flags.numbered then
        r:epoch("sn")
        r:uint("fd", 1)
        r:uint("answering", 1)
    end
    if not flags.n then
        r:epoch("origin_sn")
        r:uint("origin_hops", 1)
    end
    return text
end }

ldr[17] = { "RREP", function(r)
    r:flags(LDR_RREP)
    local destination = r:name("destination")
    r:name("origin")
    r:uint("id", 2)
    r:epoch("sn")
    local hops = r:uint("hops", 1)
    r:number("lifetime", 16)
    return ("for %s at %d"):format(destination, hops)
end }

ldr[18] = { "RERR", function(r)
    local text = unreachable(r)
    return text == "for " and "for everyone" or text
end }

local function path(r)
    local nodes = r:list(function()
        local node = r:name("path.node")
        local value, range = r:varint(16)
        r.tree:add(fields["path.cost"], range, math.floor(value:tonumber() / 2) / COST_UNIT)
        r.tree:add(fields["path.update"], range, value:tonumber() % 2 == 1)
        return node
    end)
    if #nodes == 0 or #nodes > MAX_PATH then fail("a path is empty or too long") end
    return " by " .. table.concat(nodes, " ")
end

local pvr = {}

pvr[16] = { "RREQ", function(r)
    r:flags(PVR_RREQ)
    local destination = r:name("destination")
    r:uint("id", 2)
    r:uint("ttl", 1)
    return "for " .. destination .. path(r)
end }

pvr[17] = { "RREP", function(r)
    local flags = r:flags(PVR_RREP)
    local destination = r:name("destination")
    r:number("lifetime", 16)
    local text = "for " .. destination .. path(r)
    if not flags.d then r:cost("esthopcount") end
    return text
end }

pvr[18] = { "RERR", unreachable }

local ENTRIES = { native, paper, adara, prm, ldr, pvr }

-- Frames.

local function report(tree, info, fault)
    tree:add_proto_expert_info(faults[fault.kind], fault.text)
    info[#info + 1] = ("[%s: %s]"):format(fault.kind, fault.text)
end

local function read_entry(body, entries, info)
    local start = body.at
    local code = body:take(1):uint()
    local length, length_range = body:varint(16)
    local value_start = body.at
    body:skip(length:tonumber())

    local entry = sensing[code] or entries[code] or { "Unknown", function() return "code " .. code end }
    local item = body.tree:add(fields.entry, body:since(start), entry[1])
    item:add(fields.code, body.tvb(start, 1))
    item:add(fields.entry_length, length_range, length:tonumber())
    local value = reader(body.tvb, item, value_start, body.at)
    local text, fault = attempt(entry[2], value)
    info[#info + 1] = text and entry[1] .. " " .. text or entry[1]
    item:set_text(info[#info])
    if fault then report(item, info, fault) else value:bytes("unknown", value:left()) end
end

local function read_frame(frame, pinfo, info)
    if frame:uint("version", 1) ~= VERSION then fail("unknown version", "unsupported") end
    local protocol = frame:uint("protocol", 1)
    frame:uint("key_id", 1)
    local length = frame:uint("length", 2)
    frame:uint("boot", 4)
    frame:uint("counter", 4)
    if PROTOCOLS[protocol] then
        pinfo.cols.protocol = PROTOCOLS[protocol]:upper()
    else
        report(frame.tree, info, { kind = "unsupported", text = "unknown protocol" })
    end
    if length + TAG_BYTES > frame:left() then fail("the body and tag do not fit the frame") end

    local body = reader(frame.tvb, frame.tree, HEADER_BYTES, HEADER_BYTES + length)
    while body:left() > 0 do
        read_entry(body, ENTRIES[protocol] or {}, info)
    end
    if length == 0 then info[#info + 1] = "Empty" end
    frame:skip(length)
    frame:bytes("tag", TAG_BYTES)
    frame:bytes("padding", frame.tvb:len() - frame.at)
end

function odvr.dissector(tvb, pinfo, root)
    pinfo.cols.protocol = "ODVR"
    local tree, info = root:add(odvr, tvb()), {}
    local _, fault = attempt(read_frame, reader(tvb, tree, 0, tvb:reported_len()), pinfo, info)
    if fault then report(tree, info, fault) end
    pinfo.cols.info = table.concat(info, "; ")
    return tvb:len()
end

DissectorTable.get("ethertype"):add(ETHER_TYPE, odvr)

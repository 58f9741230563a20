// The tables, and the procedure whose steps make every change to them. The steps are those of redis/script.ts.
//
// A step locks its store's row, so positions have no gaps and become visible in order. It is a procedure because only
// that can commit by itself: a plain statement commits when the client's Sync message arrives, and a host that was cut
// off just before that would keep the lock. It also uses no session state, so it works behind any pooler.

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

/** A batch or chunk is sent in pieces of this size, since its text might not fit in a string. */
const PIECE_BYTES = 4 * 1024 * 1024;
/** Ends a step before its member stops waiting, so that none pile up behind a lock that someone else holds. */
const LOCK_TIMEOUT = "3s";

export const quote = (identifier: string): string => `"${identifier.replaceAll('"', '""')}"`;

const PARTS = ["stores", "log", "chunks", "members", "hints"] as const;
export type Names = Record<(typeof PARTS)[number] | "step", string>;

/** A release that changes the procedure gives it another number, so that two releases can run side by side. */
export function namesOf(schema: string, prefix: string): Names {
  const name = (part: string): string => `${quote(schema)}.${quote(prefix + part)}`;
  return { ...Object.fromEntries(PARTS.map((part) => [part, name(part)])), step: name("step_1") } as Names;
}

function literal(text: string, tag = "$$"): string {
  return text.includes(tag) ? literal(text, `$_${tag.slice(1)}`) : tag + text + tag;
}

/** Compressing would be done under the store's lock. An ALTER that changes nothing would still lock the whole table. */
const uncompressed = (table: string): string =>
  `DO ${literal(` BEGIN
  PERFORM FROM pg_attribute WHERE attrelid = ${literal(table)}::regclass AND attname = 'body' AND attstorage = 'e';
  IF NOT FOUND THEN ALTER TABLE ${table} ALTER body SET STORAGE EXTERNAL; END IF;
END `)};`;

const tables = (t: Names): string => `\
CREATE TABLE IF NOT EXISTS ${t.stores} (
  store text COLLATE "C" PRIMARY KEY, format integer NOT NULL DEFAULT ${FORMAT}, build text, origin text,
  head text, base bigint, saved text, read_at bigint, previous text, previous_at bigint, era text, eras text[],
  stamp bigint, skew bigint, ran bigint, term bigint, holder text, hint bigint,
  expires_at bigint, damaged boolean, destroyed boolean, ended text,
  draft text, drafter text, draft_rank bigint, draft_chunks integer, draft_at bigint
) WITH (fillfactor = 50);
CREATE TABLE IF NOT EXISTS ${t.log} (
  store text COLLATE "C", number bigint, header text NOT NULL, body bytea NOT NULL, PRIMARY KEY (store, number)
);
CREATE TABLE IF NOT EXISTS ${t.chunks} (
  store text COLLATE "C", snapshot text COLLATE "C", number integer, body bytea NOT NULL,
  PRIMARY KEY (store, snapshot, number)
);
CREATE TABLE IF NOT EXISTS ${t.members} (
  store text COLLATE "C", member text COLLATE "C", heard_at bigint NOT NULL, role text NOT NULL, place text NOT NULL,
  PRIMARY KEY (store, member)
) WITH (fillfactor = 50);
CREATE UNLOGGED TABLE IF NOT EXISTS ${t.hints} (
  store text COLLATE "C", number bigint, member text NOT NULL, body bytea NOT NULL, PRIMARY KEY (store, number)
);
${(["log", "chunks"] as const).map((part) => uncompressed(t[part])).join("\n")}`;

const word = (text: string, n: number): string => `split_part(${text}, ' ', ${n})`;
const piece = (from = "1"): string => `encode(substring(body FROM ${from} FOR ${PIECE_BYTES}), 'hex')`;
const bytesBefore = (size: string): string =>
  `coalesce(sum(${size}) OVER (ORDER BY number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0) AS before`;

/** A plan is kept for the session, and one made while the log was empty would go on scanning all of it. */
const PLANNING = `set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
    set_config('plan_cache_mode', 'force_generic_plan', true)`;

const CHANGING =
  `build origin head base saved read_at previous previous_at era stamp skew ran term holder hint expires_at damaged
  destroyed ended draft drafter draft_rank draft_chunks draft_at`.split(/\s+/);

const beat = (t: Names, place: string): string => `\
INSERT INTO ${t.members} VALUES (_store, _member, s.ran, a, ${place}) ON CONFLICT (store, member)
        DO UPDATE SET heard_at = excluded.heard_at, role = excluded.role, place = excluded.place;`;

const removeExpired = (t: Names): string => `\
_gone := ARRAY(SELECT store FROM ${t.stores} WHERE expires_at < _now FOR UPDATE SKIP LOCKED);
    ${PARTS.map((part) => `DELETE FROM ${t[part]} WHERE store = ANY (_gone);`).join("\n    ")}`;

/** These take no lock. */
const reading = (t: Names): string => `
  IF _step = 'exists' THEN
    _reply := json_build_array(EXISTS (
      SELECT FROM ${t.stores} WHERE store = _store AND build IS NOT NULL AND coalesce(expires_at >= _now, true)));
    RETURN;
  ELSIF _step = 'piece' THEN
    _reply := json_build_array(CASE a
      WHEN '' THEN (SELECT ${piece("c::integer + 1")} FROM ${t.log} WHERE store = _store AND number = b::bigint)
      ELSE (SELECT ${piece("c::integer + 1")} FROM ${t.chunks}
        WHERE store = _store AND snapshot = a AND number = b::integer) END);
    RETURN;
  ELSIF _step = 'tail' THEN
    SELECT ${word("head", 1)}::bigint, hint INTO _position, s.hint FROM ${t.stores} WHERE store = _store;
    EXIT locked;
  END IF;
`;

const prelude = (t: Names): string => `
  IF _step = 'hello' THEN
    ${removeExpired(t)}
  ELSIF _step = 'begin' THEN
    INSERT INTO ${t.stores} (store) VALUES (_store) ON CONFLICT DO NOTHING;
  END IF;
  SELECT * INTO s FROM ${t.stores} WHERE store = _store FOR UPDATE;
  IF s.format > ${FORMAT} THEN
    _reply := json_build_array('format', s.format);
    EXIT locked;
  END IF;
  _position := ${word("s.head", 1)};
  _whole := coalesce(s.build IS NOT NULL AND NOT s.damaged
    AND EXISTS (SELECT FROM ${t.chunks} WHERE store = _store AND snapshot = ${word("s.saved", 2)} AND number = 0)
    AND (_position = s.base OR EXISTS (SELECT FROM ${t.log} WHERE store = _store AND number = _position)), false);

  _now := extract(epoch FROM clock_timestamp()) * 1000;
  s.skew := greatest(s.skew, s.stamp - _now, 0);
  s.ran := coalesce(s.ran + least(_now + s.skew - s.stamp, ${LONGEST_GAP_MS}), 0);
  s.stamp := _now + s.skew;
  IF s.expires_at IS NOT NULL THEN s.expires_at := _now + ${TRANSIENT_MS}; END IF;
  _kept := ARRAY[s.saved, s.previous, s.draft];
  IF s.stamp - s.draft_at > ${LINGER_MS} THEN s.draft := NULL; END IF;
  IF s.stamp - s.previous_at > ${LINGER_MS} THEN s.previous := NULL; END IF;
  IF s.drafter = _member THEN s.draft_at := s.stamp; END IF;
  _finished := coalesce(s.draft = ${word("a", 2)} AND s.draft_chunks::text = ${word("a", 3)}, false);

  _at := nullif(${word("_cursor", 1)}, '');
  IF _step IN ('commit', 'survey', 'bye', 'publish', 'trim')
    AND (NOT _whole OR _build <> s.build OR _at > _position OR _at = _position AND _cursor <> s.head) THEN
    EXIT locked;
  END IF;
`;

const membership = (t: Names): string => `
  WHEN 'hello' THEN
    IF _whole THEN
      s.damaged := (SELECT count(*) FROM ${t.log} WHERE store = _store AND number > s.base) <> _position - s.base
        OR (SELECT count(*) FROM ${t.chunks} WHERE store = _store AND snapshot = ${word("s.saved", 2)})
          <> ${word("s.saved", 3)}::bigint;
    END IF;
    IF s.drafter = _member THEN s.draft := NULL; END IF;
    IF NOT _whole OR s.damaged THEN
      _reply := json_build_array('broken', s.stamp,
        (s.build IS NOT NULL OR EXISTS (SELECT FROM ${t.log} WHERE store = _store))::integer,
        CASE WHEN EXISTS (SELECT FROM ${t.chunks} WHERE store = _store AND snapshot = ${word("s.saved", 2)})
          THEN s.saved ELSE '' END);
    ELSE
      _n := cardinality(s.eras);
      IF _n > 1 AND split_part(s.eras[_n], ':', 1)::bigint = _position THEN _n := _n - 1; END IF;
      s.era := _position || ':' || c;
      s.eras := s.eras[greatest(1, _n - ${ERAS_KEPT - 2}) : _n] || s.era;
      UPDATE ${t.stores} SET eras = s.eras WHERE store = _store;
      ${beat(t, `CASE WHEN _at >= s.base THEN _cursor ELSE ${word("s.saved", 6)} || ' ' || ${word("s.saved", 7)} END`)}
      IF coalesce(_at < s.base, true) THEN s.read_at := s.stamp; END IF;
      IF s.holder = _member THEN s.holder := ''; END IF;
      IF a = 'member' AND b = '1' THEN s.expires_at := NULL; END IF;
      _more := json_build_array(s.build, s.origin, s.head, array_to_string(s.eras, ' '));
    END IF;

  WHEN 'commit' THEN
    ${beat(t, "_cursor")}
    IF s.holder = _member THEN
      IF b = '0' THEN s.holder := ''; END IF;
    ELSIF b = '1' THEN
      SELECT * INTO m FROM ${t.members} WHERE store = _store AND member = s.holder;
      IF s.holder <> '' AND NOT FOUND THEN
        INSERT INTO ${t.members} VALUES (_store, s.holder, s.ran, 'member', '0 0');
      ELSIF (CASE WHEN FOUND AND s.holder <> c AND s.ran - m.heard_at < ${LEASE_MS} THEN m.role = 'guest' AND a = 'member'
        ELSE a = 'member' OR NOT EXISTS (SELECT FROM ${t.members}
          WHERE store = _store AND role = 'member' AND member <> c AND s.ran - heard_at < ${LEASE_MS}) END) THEN
        s.holder := _member;
        s.term := s.term + 1;
      END IF;
    END IF;
    _own := _position;
    FOR i IN 7 .. cardinality(_args) BY 2 LOOP
      _n := _args[i + 1];
      IF _args[i] = 'hint' THEN
        s.hint := s.hint + 1;
        DELETE FROM ${t.hints} WHERE store = _store AND number <= s.hint - CASE WHEN _n > 4096 THEN 32 ELSE 256 END;
        INSERT INTO ${t.hints} VALUES (_store, s.hint, _member, substring(_data FROM _from FOR _n))
          ON CONFLICT (store, number) DO UPDATE SET member = excluded.member, body = excluded.body;
      ELSE
        _position := _position + 1;
        _bytes := ${word("s.head", 2)}::bigint + _n + ${RECORD_OVERHEAD_BYTES};
        _header := concat_ws(' ', s.era, _bytes, s.term, s.stamp, _member, _args[i], ${FORMAT});
        _print := left(encode(sha256(convert_to(s.head || _header || random(), 'UTF8')), 'hex'), 16);
        INSERT INTO ${t.log} VALUES (_store, _position, concat_ws(' ', ${word("s.head", 4)}, _print, _header),
          substring(_data FROM _from FOR _n));
        s.head := concat_ws(' ', _position, _bytes, s.era, _print);
      END IF;
      _from := _from + _n;
    END LOOP;
    IF _from > 1 THEN PERFORM pg_notify(_topic, _position || ' ' || s.hint); END IF;
    _more := '[]';

  WHEN 'survey', 'bye' THEN
    _gone := string_to_array(CASE _step WHEN 'bye' THEN _member || ' ' || c ELSE a END, ' ');
    DELETE FROM ${t.members} WHERE store = _store AND member = ANY (_gone);
    IF s.holder = ANY (_gone) THEN s.holder := ''; END IF;
    IF s.drafter = ANY (_gone) THEN s.draft := NULL; END IF;
    IF _step = 'bye' AND a = '1' AND (s.expires_at IS NOT NULL OR b = '1' AND s.destroyed) AND _cursor = s.head THEN
      s.ended := s.head;
    END IF;
    SELECT json_build_array(s.ran, coalesce(json_agg(field ORDER BY member, n), '[]')) INTO _more
      FROM ${t.members}, unnest(ARRAY[member, concat_ws(' ', heard_at, role, place)]) WITH ORDINALITY AS f (field, n)
      WHERE store = _store;
    IF _step = 'bye' AND s.ended = s.head AND _more ->> 1 = '[]' THEN s.expires_at := 0; END IF;
`;

const snapshots = (t: Names): string => `
  WHEN 'read' THEN
    IF a = s.saved THEN s.read_at := s.stamp; ELSIF a = s.previous THEN s.previous_at := s.stamp; END IF;
    IF a IN (s.saved, s.previous) THEN _reply := NULL; END IF;

  WHEN 'condemn' THEN
    s.damaged := s.damaged OR a = s.saved;
    _reply := '["ok"]';

  WHEN 'begin' THEN
    IF (b::bigint >= 0) = _whole THEN
      NULL;
    ELSIF s.draft IS NOT NULL AND s.drafter <> _member AND NOT (b::bigint >= 0 AND b::bigint > s.draft_rank) THEN
      _reply := json_build_array('busy', s.draft || ' ' || s.draft_chunks);
    ELSE
      SELECT a, _member, b, 0, s.stamp, '["ok"]' INTO s.draft, s.drafter, s.draft_rank, s.draft_chunks, s.draft_at, _reply;
    END IF;

  WHEN 'write' THEN
    IF s.draft = a THEN
      FOR i IN 5 .. cardinality(_args) LOOP
        INSERT INTO ${t.chunks} VALUES (_store, a, s.draft_chunks, substring(_data FROM _from FOR _args[i]::integer));
        _from := _from + _args[i]::integer;
        s.draft_chunks := s.draft_chunks + 1;
      END LOOP;
      _reply := '["ok"]';
    END IF;

  WHEN 'discard' THEN
    IF s.drafter = _member THEN s.draft := NULL; END IF;
    _reply := '["ok"]';

  WHEN 'publish' THEN
    _at := ${word("a", 6)};
    IF _finished AND _at <= ${word("s.saved", 6)}::bigint THEN
      s.draft := NULL;
      _more := '[]';
    ELSIF _finished AND ${word("a", 9)} = (CASE _at WHEN _position THEN ${word("s.head", 4)}
      ELSE (SELECT ${word("header", 1)} FROM ${t.log} WHERE store = _store AND number = _at + 1) END) THEN
      IF s.stamp - s.read_at <= ${LINGER_MS} AND (s.previous IS NULL OR s.stamp - s.previous_at > ${READING_MS}) THEN
        s.previous := s.saved;
        s.previous_at := s.read_at;
      END IF;
      s.read_at := NULL;
      s.destroyed := s.destroyed AND ${word("a", 5)} = ${word("s.saved", 5)};
      s.saved := a;
      s.draft := NULL;
      _more := '[]';
    END IF;

  WHEN 'rebuild' THEN
    IF _finished AND NOT _whole THEN
      ${(["log", "members", "hints"] as const).map((part) => `DELETE FROM ${t[part]} WHERE store = _store;`).join("\n      ")}
      s.expires_at := CASE WHEN e = '0' AND (s.expires_at IS NOT NULL OR s.build IS NULL) THEN _now + ${TRANSIENT_MS} END;
      SELECT s.draft, b, array_to_string((string_to_array(a, ' '))[6:], ' '), ${word("a", 6)}, a, ${word("a", 8)},
        greatest(s.stamp, d::numeric::bigint), greatest(s.term, c::bigint), '', 0, false, false, NULL, NULL, NULL, '["ok"]'
      INTO s.build, s.origin, s.head, s.base, s.saved, s.era,
        s.stamp, s.term, s.holder, s.hint, s.damaged, s.destroyed, s.ended, s.previous, s.draft, _reply;
      UPDATE ${t.stores} SET eras = ARRAY[s.era] WHERE store = _store;
    END IF;

  WHEN 'trim' THEN
    s.base := greatest(s.base, least(a::bigint, ${word("s.saved", 6)}::bigint));
    IF b = '1' THEN
      DELETE FROM ${t.hints} WHERE store = _store;
      s.previous := NULL;
      s.destroyed := true;
    END IF;
    _more := '[]';
`;

const ending = (t: Names): string => `
  UPDATE ${t.stores} SET (${CHANGING.join(", ")})
    = (${CHANGING.map((column) => `s.${column}`).join(", ")})
    WHERE store = _store;
  IF s.expires_at = 0 THEN
    ${removeExpired(t)}
  END IF;
  IF _more IS NOT NULL THEN
    _reply := (jsonb_build_array('ok', s.stamp, _position, s.hint, s.term, s.holder, s.base, s.saved) || _more::jsonb)::json;
  END IF;
  -- Only what a member would miss after a crash waits for the disk.
  IF _step NOT IN ('publish', 'rebuild', 'trim', 'bye') AND coalesce(_position = _own, true) THEN
    PERFORM set_config('synchronous_commit', 'off', true);
  END IF;
`;

/** Large deletions and reads are done after the lock is released. */
const afterwards = (t: Names): string => `
  IF _step = 'trim' THEN
    DELETE FROM ${t.log} WHERE store = _store AND number <= (SELECT base FROM ${t.stores} WHERE store = _store);
  END IF;
  IF _step = 'trim' OR _kept <> ARRAY[s.saved, s.previous, s.draft] THEN
    DELETE FROM ${t.chunks} WHERE store = _store AND EXISTS (SELECT FROM ${t.stores} WHERE store = _store AND
      array_position(ARRAY[${word("saved", 2)}, ${word("previous", 2)}, draft], snapshot) IS NULL);
  END IF;
  IF _reply IS NULL THEN
    SELECT json_build_array('ok', json_agg(json_build_array(number, octet_length(body), ${piece()}) ORDER BY number))
    INTO _reply FROM (SELECT *, ${bytesBefore("octet_length(body)")} FROM ${t.chunks}
      WHERE store = _store AND snapshot = ${word("a", 2)} AND number BETWEEN b::integer AND b::integer + 63) AS taken
    WHERE before < ${READ.bytes};
  END IF;
  IF _after IS NOT NULL AND (_step = 'tail' OR _more IS NOT NULL) THEN
    _reply := json_build_object('reply', _reply, 'position', _position, 'hint', s.hint, 'own', _own,
      'records', (SELECT json_agg(json_build_array(number, size, CASE WHEN size > 0 THEN ${piece()} END, header) ORDER BY number)
        FROM (SELECT *, ${bytesBefore("size")} FROM (
          SELECT *, CASE WHEN number > _own AND number <= _position THEN 0 ELSE octet_length(body) END AS size FROM ${t.log}
          WHERE store = _store AND number BETWEEN _after[1] + 1 AND _after[1] + ${READ.records}) AS sized) AS taken
        WHERE before < ${READ.bytes}),
      'hints', CASE WHEN s.hint > _after[2] THEN (SELECT json_agg(json_build_array(number, member, encode(body, 'hex')) ORDER BY number)
        FROM ${t.hints} WHERE store = _store AND number > _after[2] AND number <= s.hint) END);
  END IF;
`;

const body = (t: Names): string => `
DECLARE
  _member text := _args[1]; _build text := _args[2]; _cursor text := _args[3];
  a text := _args[4]; b text := _args[5]; c text := _args[6]; d text := _args[7]; e text := _args[8];
  s ${t.stores}%ROWTYPE; m ${t.members}%ROWTYPE;
  _now bigint := extract(epoch FROM clock_timestamp()) * 1000;
  _position bigint; _own bigint; _at bigint; _bytes bigint; _n integer; _from integer := 1;
  _whole boolean; _finished boolean; _header text; _print text; _gone text[]; _kept text[]; _more json;
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  END IF;
  PERFORM ${PLANNING}, set_config('lock_timeout', '${LOCK_TIMEOUT}', true);
  _reply := '["changed"]';
<<locked>> BEGIN${reading(t)}${prelude(t)}
  CASE _step${membership(t)}${snapshots(t)}  END CASE;
${ending(t)}END;
  IF _step <> 'tail' THEN
    COMMIT AND CHAIN;
    PERFORM ${PLANNING};
  END IF;
${afterwards(t)}  IF _step = 'trim' OR _kept <> ARRAY[s.saved, s.previous, s.draft] THEN COMMIT; END IF;
END
`;

/** Makes what is missing. It changes no data, and can be run again. */
export function schemaSql(t: Names): string {
  return `${tables(t)}

CREATE OR REPLACE PROCEDURE ${t.step} (
  _store text, _topic text, _step text, _args text[], _data bytea, _after bigint[], INOUT _reply json
) LANGUAGE plpgsql AS ${literal(body(t))};
`;
}

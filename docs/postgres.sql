CREATE TABLE IF NOT EXISTS "public"."hivemap_stores" (
  store text COLLATE "C" PRIMARY KEY, format integer NOT NULL DEFAULT 2, build text, origin text,
  head text, base bigint, saved text, read_at bigint, previous text, previous_at bigint, era text, eras text[],
  stamp bigint, skew bigint, ran bigint, term bigint, holder text, hint bigint,
  expires_at bigint, damaged boolean, destroyed boolean, ended text,
  draft text, drafter text, draft_rank bigint, draft_chunks integer, draft_at bigint
) WITH (fillfactor = 50);
CREATE TABLE IF NOT EXISTS "public"."hivemap_log" (
  store text COLLATE "C", number bigint, header text NOT NULL, body bytea NOT NULL, PRIMARY KEY (store, number)
);
CREATE TABLE IF NOT EXISTS "public"."hivemap_chunks" (
  store text COLLATE "C", snapshot text COLLATE "C", number integer, body bytea NOT NULL,
  PRIMARY KEY (store, snapshot, number)
);
CREATE TABLE IF NOT EXISTS "public"."hivemap_members" (
  store text COLLATE "C", member text COLLATE "C", heard_at bigint NOT NULL, role text NOT NULL, place text NOT NULL,
  PRIMARY KEY (store, member)
) WITH (fillfactor = 50);
CREATE UNLOGGED TABLE IF NOT EXISTS "public"."hivemap_hints" (
  store text COLLATE "C", number bigint, member text NOT NULL, body bytea NOT NULL, PRIMARY KEY (store, number)
);
DO $_$ BEGIN
  PERFORM FROM pg_attribute WHERE attrelid = $$"public"."hivemap_log"$$::regclass AND attname = 'body' AND attstorage = 'e';
  IF NOT FOUND THEN ALTER TABLE "public"."hivemap_log" ALTER body SET STORAGE EXTERNAL; END IF;
END $_$;
DO $_$ BEGIN
  PERFORM FROM pg_attribute WHERE attrelid = $$"public"."hivemap_chunks"$$::regclass AND attname = 'body' AND attstorage = 'e';
  IF NOT FOUND THEN ALTER TABLE "public"."hivemap_chunks" ALTER body SET STORAGE EXTERNAL; END IF;
END $_$;

CREATE OR REPLACE PROCEDURE "public"."hivemap_step_1" (
  _store text, _topic text, _step text, _args text[], _data bytea, _after bigint[], INOUT _reply json
) LANGUAGE plpgsql AS $$
DECLARE
  _member text := _args[1]; _build text := _args[2]; _cursor text := _args[3];
  a text := _args[4]; b text := _args[5]; c text := _args[6]; d text := _args[7]; e text := _args[8];
  s "public"."hivemap_stores"%ROWTYPE; m "public"."hivemap_members"%ROWTYPE;
  _now bigint := extract(epoch FROM clock_timestamp()) * 1000;
  _position bigint; _own bigint; _at bigint; _bytes bigint; _n integer; _from integer := 1;
  _whole boolean; _finished boolean; _header text; _print text; _gone text[]; _kept text[]; _more json;
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  END IF;
  PERFORM set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
    set_config('plan_cache_mode', 'force_generic_plan', true), set_config('lock_timeout', '3s', true);
  _reply := '["changed"]';
<<locked>> BEGIN
  IF _step = 'exists' THEN
    _reply := json_build_array(EXISTS (
      SELECT FROM "public"."hivemap_stores" WHERE store = _store AND build IS NOT NULL AND coalesce(expires_at >= _now, true)));
    RETURN;
  ELSIF _step = 'piece' THEN
    _reply := json_build_array(CASE a
      WHEN '' THEN (SELECT encode(substring(body FROM c::integer + 1 FOR 4194304), 'hex') FROM "public"."hivemap_log" WHERE store = _store AND number = b::bigint)
      ELSE (SELECT encode(substring(body FROM c::integer + 1 FOR 4194304), 'hex') FROM "public"."hivemap_chunks"
        WHERE store = _store AND snapshot = a AND number = b::integer) END);
    RETURN;
  ELSIF _step = 'tail' THEN
    SELECT split_part(head, ' ', 1)::bigint, hint INTO _position, s.hint FROM "public"."hivemap_stores" WHERE store = _store;
    EXIT locked;
  END IF;

  IF _step = 'hello' THEN
    _gone := ARRAY(SELECT store FROM "public"."hivemap_stores" WHERE expires_at < _now FOR UPDATE SKIP LOCKED);
    DELETE FROM "public"."hivemap_stores" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_log" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_chunks" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_members" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_hints" WHERE store = ANY (_gone);
  ELSIF _step = 'begin' THEN
    INSERT INTO "public"."hivemap_stores" (store) VALUES (_store) ON CONFLICT DO NOTHING;
  END IF;
  SELECT * INTO s FROM "public"."hivemap_stores" WHERE store = _store FOR UPDATE;
  IF s.format > 2 THEN
    _reply := json_build_array('format', s.format);
    EXIT locked;
  END IF;
  _position := split_part(s.head, ' ', 1);
  _whole := coalesce(s.build IS NOT NULL AND NOT s.damaged
    AND EXISTS (SELECT FROM "public"."hivemap_chunks" WHERE store = _store AND snapshot = split_part(s.saved, ' ', 2) AND number = 0)
    AND (_position = s.base OR EXISTS (SELECT FROM "public"."hivemap_log" WHERE store = _store AND number = _position)), false);

  _now := extract(epoch FROM clock_timestamp()) * 1000;
  s.skew := greatest(s.skew, s.stamp - _now, 0);
  s.ran := coalesce(s.ran + least(_now + s.skew - s.stamp, 750), 0);
  s.stamp := _now + s.skew;
  IF s.expires_at IS NOT NULL THEN s.expires_at := _now + 60000; END IF;
  _kept := ARRAY[s.saved, s.previous, s.draft];
  IF s.stamp - s.draft_at > 5000 THEN s.draft := NULL; END IF;
  IF s.stamp - s.previous_at > 5000 THEN s.previous := NULL; END IF;
  IF s.drafter = _member THEN s.draft_at := s.stamp; END IF;
  _finished := coalesce(s.draft = split_part(a, ' ', 2) AND s.draft_chunks::text = split_part(a, ' ', 3), false);

  _at := nullif(split_part(_cursor, ' ', 1), '');
  IF _step IN ('commit', 'survey', 'bye', 'publish', 'trim')
    AND (NOT _whole OR _build <> s.build OR _at > _position OR _at = _position AND _cursor <> s.head) THEN
    EXIT locked;
  END IF;

  CASE _step
  WHEN 'hello' THEN
    IF _whole THEN
      s.damaged := (SELECT count(*) FROM "public"."hivemap_log" WHERE store = _store AND number > s.base) <> _position - s.base
        OR (SELECT count(*) FROM "public"."hivemap_chunks" WHERE store = _store AND snapshot = split_part(s.saved, ' ', 2))
          <> split_part(s.saved, ' ', 3)::bigint;
    END IF;
    IF s.drafter = _member THEN s.draft := NULL; END IF;
    IF NOT _whole OR s.damaged THEN
      _reply := json_build_array('broken', s.stamp,
        (s.build IS NOT NULL OR EXISTS (SELECT FROM "public"."hivemap_log" WHERE store = _store))::integer,
        CASE WHEN EXISTS (SELECT FROM "public"."hivemap_chunks" WHERE store = _store AND snapshot = split_part(s.saved, ' ', 2))
          THEN s.saved ELSE '' END);
    ELSE
      _n := cardinality(s.eras);
      IF _n > 1 AND split_part(s.eras[_n], ':', 1)::bigint = _position THEN _n := _n - 1; END IF;
      s.era := _position || ':' || c;
      s.eras := s.eras[greatest(1, _n - 254) : _n] || s.era;
      UPDATE "public"."hivemap_stores" SET eras = s.eras WHERE store = _store;
      INSERT INTO "public"."hivemap_members" VALUES (_store, _member, s.ran, a, CASE WHEN _at >= s.base THEN _cursor ELSE split_part(s.saved, ' ', 6) || ' ' || split_part(s.saved, ' ', 7) END) ON CONFLICT (store, member)
        DO UPDATE SET heard_at = excluded.heard_at, role = excluded.role, place = excluded.place;
      IF coalesce(_at < s.base, true) THEN s.read_at := s.stamp; END IF;
      IF s.holder = _member THEN s.holder := ''; END IF;
      IF a = 'member' AND b = '1' THEN s.expires_at := NULL; END IF;
      _more := json_build_array(s.build, s.origin, s.head, array_to_string(s.eras, ' '));
    END IF;

  WHEN 'commit' THEN
    INSERT INTO "public"."hivemap_members" VALUES (_store, _member, s.ran, a, _cursor) ON CONFLICT (store, member)
        DO UPDATE SET heard_at = excluded.heard_at, role = excluded.role, place = excluded.place;
    IF s.holder = _member THEN
      IF b = '0' THEN s.holder := ''; END IF;
    ELSIF b = '1' THEN
      SELECT * INTO m FROM "public"."hivemap_members" WHERE store = _store AND member = s.holder;
      IF s.holder <> '' AND NOT FOUND THEN
        INSERT INTO "public"."hivemap_members" VALUES (_store, s.holder, s.ran, 'member', '0 0');
      ELSIF (CASE WHEN FOUND AND s.holder <> c AND s.ran - m.heard_at < 3000 THEN m.role = 'guest' AND a = 'member'
        ELSE a = 'member' OR NOT EXISTS (SELECT FROM "public"."hivemap_members"
          WHERE store = _store AND role = 'member' AND member <> c AND s.ran - heard_at < 3000) END) THEN
        s.holder := _member;
        s.term := s.term + 1;
      END IF;
    END IF;
    _own := _position;
    FOR i IN 7 .. cardinality(_args) BY 2 LOOP
      _n := _args[i + 1];
      IF _args[i] = 'hint' THEN
        s.hint := s.hint + 1;
        DELETE FROM "public"."hivemap_hints" WHERE store = _store AND number <= s.hint - CASE WHEN _n > 4096 THEN 32 ELSE 256 END;
        INSERT INTO "public"."hivemap_hints" VALUES (_store, s.hint, _member, substring(_data FROM _from FOR _n))
          ON CONFLICT (store, number) DO UPDATE SET member = excluded.member, body = excluded.body;
      ELSE
        _position := _position + 1;
        _bytes := split_part(s.head, ' ', 2)::bigint + _n + 100;
        _header := concat_ws(' ', s.era, _bytes, s.term, s.stamp, _member, _args[i], 2);
        _print := left(encode(sha256(convert_to(s.head || _header || random(), 'UTF8')), 'hex'), 16);
        INSERT INTO "public"."hivemap_log" VALUES (_store, _position, concat_ws(' ', split_part(s.head, ' ', 4), _print, _header),
          substring(_data FROM _from FOR _n));
        s.head := concat_ws(' ', _position, _bytes, s.era, _print);
      END IF;
      _from := _from + _n;
    END LOOP;
    IF _from > 1 THEN PERFORM pg_notify(_topic, _position || ' ' || s.hint); END IF;
    _more := '[]';

  WHEN 'survey', 'bye' THEN
    _gone := string_to_array(CASE _step WHEN 'bye' THEN _member || ' ' || c ELSE a END, ' ');
    DELETE FROM "public"."hivemap_members" WHERE store = _store AND member = ANY (_gone);
    IF s.holder = ANY (_gone) THEN s.holder := ''; END IF;
    IF s.drafter = ANY (_gone) THEN s.draft := NULL; END IF;
    IF _step = 'bye' AND a = '1' AND (s.expires_at IS NOT NULL OR b = '1' AND s.destroyed) AND _cursor = s.head THEN
      s.ended := s.head;
    END IF;
    SELECT json_build_array(s.ran, coalesce(json_agg(field ORDER BY member, n), '[]')) INTO _more
      FROM "public"."hivemap_members", unnest(ARRAY[member, concat_ws(' ', heard_at, role, place)]) WITH ORDINALITY AS f (field, n)
      WHERE store = _store;
    IF _step = 'bye' AND s.ended = s.head AND _more ->> 1 = '[]' THEN s.expires_at := 0; END IF;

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
        INSERT INTO "public"."hivemap_chunks" VALUES (_store, a, s.draft_chunks, substring(_data FROM _from FOR _args[i]::integer));
        _from := _from + _args[i]::integer;
        s.draft_chunks := s.draft_chunks + 1;
      END LOOP;
      _reply := '["ok"]';
    END IF;

  WHEN 'discard' THEN
    IF s.drafter = _member THEN s.draft := NULL; END IF;
    _reply := '["ok"]';

  WHEN 'publish' THEN
    _at := split_part(a, ' ', 6);
    IF _finished AND _at <= split_part(s.saved, ' ', 6)::bigint THEN
      s.draft := NULL;
      _more := '[]';
    ELSIF _finished AND split_part(a, ' ', 9) = (CASE _at WHEN _position THEN split_part(s.head, ' ', 4)
      ELSE (SELECT split_part(header, ' ', 1) FROM "public"."hivemap_log" WHERE store = _store AND number = _at + 1) END) THEN
      IF s.stamp - s.read_at <= 5000 AND (s.previous IS NULL OR s.stamp - s.previous_at > 1000) THEN
        s.previous := s.saved;
        s.previous_at := s.read_at;
      END IF;
      s.read_at := NULL;
      s.destroyed := s.destroyed AND split_part(a, ' ', 5) = split_part(s.saved, ' ', 5);
      s.saved := a;
      s.draft := NULL;
      _more := '[]';
    END IF;

  WHEN 'rebuild' THEN
    IF _finished AND NOT _whole THEN
      DELETE FROM "public"."hivemap_log" WHERE store = _store;
      DELETE FROM "public"."hivemap_members" WHERE store = _store;
      DELETE FROM "public"."hivemap_hints" WHERE store = _store;
      s.expires_at := CASE WHEN e = '0' AND (s.expires_at IS NOT NULL OR s.build IS NULL) THEN _now + 60000 END;
      SELECT s.draft, b, array_to_string((string_to_array(a, ' '))[6:], ' '), split_part(a, ' ', 6), a, split_part(a, ' ', 8),
        greatest(s.stamp, d::numeric::bigint), greatest(s.term, c::bigint), '', 0, false, false, NULL, NULL, NULL, '["ok"]'
      INTO s.build, s.origin, s.head, s.base, s.saved, s.era,
        s.stamp, s.term, s.holder, s.hint, s.damaged, s.destroyed, s.ended, s.previous, s.draft, _reply;
      UPDATE "public"."hivemap_stores" SET eras = ARRAY[s.era] WHERE store = _store;
    END IF;

  WHEN 'trim' THEN
    s.base := greatest(s.base, least(a::bigint, split_part(s.saved, ' ', 6)::bigint));
    IF b = '1' THEN
      DELETE FROM "public"."hivemap_hints" WHERE store = _store;
      s.previous := NULL;
      s.destroyed := true;
    END IF;
    _more := '[]';
  END CASE;

  UPDATE "public"."hivemap_stores" SET (build, origin, head, base, saved, read_at, previous, previous_at, era, stamp, skew, ran, term, holder, hint, expires_at, damaged, destroyed, ended, draft, drafter, draft_rank, draft_chunks, draft_at)
    = (s.build, s.origin, s.head, s.base, s.saved, s.read_at, s.previous, s.previous_at, s.era, s.stamp, s.skew, s.ran, s.term, s.holder, s.hint, s.expires_at, s.damaged, s.destroyed, s.ended, s.draft, s.drafter, s.draft_rank, s.draft_chunks, s.draft_at)
    WHERE store = _store;
  IF s.expires_at = 0 THEN
    _gone := ARRAY(SELECT store FROM "public"."hivemap_stores" WHERE expires_at < _now FOR UPDATE SKIP LOCKED);
    DELETE FROM "public"."hivemap_stores" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_log" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_chunks" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_members" WHERE store = ANY (_gone);
    DELETE FROM "public"."hivemap_hints" WHERE store = ANY (_gone);
  END IF;
  IF _more IS NOT NULL THEN
    _reply := (jsonb_build_array('ok', s.stamp, _position, s.hint, s.term, s.holder, s.base, s.saved) || _more::jsonb)::json;
  END IF;
  -- Only what a member would miss after a crash waits for the disk.
  IF _step NOT IN ('publish', 'rebuild', 'trim', 'bye') AND coalesce(_position = _own, true) THEN
    PERFORM set_config('synchronous_commit', 'off', true);
  END IF;
END;
  IF _step <> 'tail' THEN
    COMMIT AND CHAIN;
    PERFORM set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
    set_config('plan_cache_mode', 'force_generic_plan', true);
  END IF;

  IF _step = 'trim' THEN
    DELETE FROM "public"."hivemap_log" WHERE store = _store AND number <= (SELECT base FROM "public"."hivemap_stores" WHERE store = _store);
  END IF;
  IF _step = 'trim' OR _kept <> ARRAY[s.saved, s.previous, s.draft] THEN
    DELETE FROM "public"."hivemap_chunks" WHERE store = _store AND EXISTS (SELECT FROM "public"."hivemap_stores" WHERE store = _store AND
      array_position(ARRAY[split_part(saved, ' ', 2), split_part(previous, ' ', 2), draft], snapshot) IS NULL);
  END IF;
  IF _reply IS NULL THEN
    SELECT json_build_array('ok', json_agg(json_build_array(number, octet_length(body), encode(substring(body FROM 1 FOR 4194304), 'hex')) ORDER BY number))
    INTO _reply FROM (SELECT *, coalesce(sum(octet_length(body)) OVER (ORDER BY number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0) AS before FROM "public"."hivemap_chunks"
      WHERE store = _store AND snapshot = split_part(a, ' ', 2) AND number BETWEEN b::integer AND b::integer + 63) AS taken
    WHERE before < 1048576;
  END IF;
  IF _after IS NOT NULL AND (_step = 'tail' OR _more IS NOT NULL) THEN
    _reply := json_build_object('reply', _reply, 'position', _position, 'hint', s.hint, 'own', _own,
      'records', (SELECT json_agg(json_build_array(number, size, CASE WHEN size > 0 THEN encode(substring(body FROM 1 FOR 4194304), 'hex') END, header) ORDER BY number)
        FROM (SELECT *, coalesce(sum(size) OVER (ORDER BY number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0) AS before FROM (
          SELECT *, CASE WHEN number > _own AND number <= _position THEN 0 ELSE octet_length(body) END AS size FROM "public"."hivemap_log"
          WHERE store = _store AND number BETWEEN _after[1] + 1 AND _after[1] + 1024) AS sized) AS taken
        WHERE before < 1048576),
      'hints', CASE WHEN s.hint > _after[2] THEN (SELECT json_agg(json_build_array(number, member, encode(body, 'hex')) ORDER BY number)
        FROM "public"."hivemap_hints" WHERE store = _store AND number > _after[2] AND number <= s.hint) END);
  END IF;
  IF _step = 'trim' OR _kept <> ARRAY[s.saved, s.previous, s.draft] THEN COMMIT; END IF;
END
$$;

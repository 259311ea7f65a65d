-- One query a line. "node scripts/spark/record-queries.mjs" records Spark's answers to those that are new.
-- A line may end in how Dovetail differs: the query is refused, it runs though Spark refuses it, or it has other names.
-- Literals and names
SELECT 1, 1L, 1S, 1Y, 1.5D, 1F, 1BD, 1e3, 0.10, .5, 5., 1.5E2BD, -2147483648, 2147483648, 9223372036854775808, -0.001, 1e-7
SELECT 128Y
SELECT 1e400
SELECT 1234567890123456789012345678901234567890
SELECT 'a' 'b' "c", 'it''s' AS x, "say ""hi""" AS y, 'a""b' AS z, r'\n' AS raw, 'q\'r' AS w
SELECT '\u00e9\101\t\q\%\_\\' AS x, '\U0001F600' AS y, '\uD83D\uDE00' AS z, length('\0\Z\b') AS n
SELECT hex(X'1aB') AS x, true, FALSE, NULL
SELECT DATE '2031-3-4' AS d, DATE '2031-03-04', TIMESTAMP '2031-03-04 05:06:07', TIMESTAMP_NTZ '2031-03-04' AS n, TIMESTAMP '2031-03-04T01:00:00+02:00' AS z
SELECT DATE '2031-02-30'
SELECT DATE '2031-01-31' + INTERVAL 1 MONTH, DATE '2031-01-31' + INTERVAL '2' DAY, DATE '2031-01-31' - INTERVAL '1-2' YEAR TO MONTH -- differs: names
SELECT TIMESTAMP '2031-01-31 00:00:00' + INTERVAL 1 DAY 2 HOURS -3 MINUTES, TIMESTAMP '2031-01-31 00:00:00' + INTERVAL '1 02:03:04.5' DAY TO SECOND
SELECT TIMESTAMP '2031-01-31 00:00:00' + INTERVAL '2 weeks 5 milliseconds', TIMESTAMP '2031-01-31 00:00:00' + INTERVAL -'1:30' HOUR TO MINUTE
SELECT DATE '2031-01-31' + INTERVAL 24 HOURS AS a, DATE '2031-01-31' + INTERVAL 1 YEAR 2 MONTHS AS b, DATE '2031-01-31' + INTERVAL 1 WEEK AS c
SELECT CAST(INTERVAL 90 MINUTES AS STRING) AS a, CAST(INTERVAL 1.5 SECONDS AS STRING) AS b, CAST(INTERVAL 14 MONTHS AS STRING) AS c
SELECT DATE '2031-01-31' + INTERVAL 1 MONTH 2 DAYS AS a
SELECT DATE '2031-01-31' + INTERVAL '1 month 2 days' AS a
SELECT INTERVAL '1:75' HOUR TO MINUTE
SELECT 1 AS `a b`, 2 `c``d`, 3 1st, 4 AS select, 5 value, 6 date, 7 AS `é`
SELECT /* a /* nested */ comment */ 1 -- the rest
SELECT 1;
SELECT id + 1, -id, +id, ~id, id div 2, id % 2, id & 1, id | 1, id ^ 1, id << 1, id >> 1, id >>> 1, kind || 'x' FROM pets
SELECT id = 1, id == 2, id <> 1, id != 3, id <=> age, id !< 2, id !> 2, NOT id > 1, ! (id > 2) FROM pets
SELECT id IN (1, 2), id NOT IN (1, NULL), id BETWEEN 2 AND 3, id NOT BETWEEN 2 AND 4, age IS NULL, age IS NOT NULL FROM pets
SELECT (age > 2) IS TRUE, (age > 2) IS NOT TRUE, (age > 2) IS FALSE, (age > 2) IS NOT FALSE, (age > 2) IS UNKNOWN, (age > 2) IS NOT UNKNOWN FROM pets
SELECT age IS DISTINCT FROM 4, age IS NOT DISTINCT FROM 2, id > 1 AND id < 5 AND age > 2, id = 1 OR id = 2 OR id = 3 OR id = 4 FROM pets
SELECT kind LIKE 'c%', kind NOT LIKE '_og', kind ILIKE 'C%', kind RLIKE '^d', kind NOT REGEXP 'a', kind LIKE 'c!%' ESCAPE '!' FROM pets
SELECT kind LIKE ANY ('c%', '%g'), kind LIKE ALL ('%a%', '%t'), kind NOT LIKE ANY ('c%', '%t'), kind NOT LIKE ALL ('c%', 'd%'), kind ILIKE SOME ('C%', NULL) AS x FROM pets
SELECT CASE WHEN age > 3 THEN 'old' END, CASE kind WHEN 'cat' THEN 1 WHEN 'dog' THEN 2 ELSE 0 END, if(id > 1, 1, 2), coalesce(age, 0) FROM pets
SELECT CAST(id AS STRING), age::long, try_cast(kind AS INT), CAST(id + 1 AS DECIMAL(5, 1)), CAST(1 AS DECIMAL), CAST(NULL AS ARRAY<ARRAY<INT>>), CAST(NULL AS MAP<STRING, INT>), CAST(NULL AS STRUCT<a: INT, b STRING>) FROM pets
SELECT p.id + 1, upper(p.kind), ID, Age + 1, round(age), substr(kind, 2), lpad(kind, 5), trim(kind), length(kind), abs(id), floor(id), sqrt(id), pow(id, 2) FROM pets p
SELECT count(*), count(age), count(DISTINCT age), sum(age), avg(age), min(kind), max(id) FILTER (WHERE age = 2), count(DISTINCT kind, age) FROM pets
SELECT trim(BOTH 'c' FROM kind), trim(LEADING 'c' FROM kind), trim(TRAILING 't' FROM kind), trim('cd' FROM kind), trim(BOTH FROM kind) FROM pets
SELECT substring(kind FROM 2), substring(kind FROM 1 FOR 2), position('a' IN kind), overlay(kind PLACING 'X' FROM 2), overlay(kind PLACING 'X' FROM 1 FOR 2) FROM pets
SELECT extract(YEAR FROM day), extract(dow FROM day), datediff(day, DATE '2031-01-01'), datediff(DAY, day, DATE '2031-03-01'), timestampadd(HOUR, 2, day), timestampdiff(MONTH, day, DATE '2031-06-01') FROM visits
SELECT 1 + 2 * 3 AS a, 1 | 2 & 3 ^ 4 AS b, 1 << 2 + 1 AS c, 2 - -1 AS d, - 2 * - 3 AS e, 1 + 2 || '3' AS f, 7 div 2 * 2 AS g, 1 < 2 = true AS h, NOT 1 = 2 AND false AS i, 1 = 1 IS NULL AS j, 2 -1 AS k
SELECT 1 IS NULL IS NULL
SELECT (id, kind), struct(id, age + 1, kind AS k), (id AS a, 2) AS r FROM pets WHERE id < 3
SELECT struct(*) AS r, array(v.*) AS a FROM (SELECT id, age FROM pets) v
SELECT concat_ws('-', *) FROM owners
SELECT count(DISTINCT *) AS n FROM visits
SELECT transform(xs, x -> x + id), filter(xs, (x, i) -> i > 0), exists(xs, x -> x > 1), aggregate(xs, 0, (a, b) -> a + b) AS total FROM nests
SELECT transform(ss, x -> x.n) AS a, transform(ss, id -> id.t) AS b, transform(xs, x -> s.b.d + x) AS c FROM nests
SELECT s.a, s.b.c, nests.s.b.d, s.a + 1, m.x, m['y'], ss.n, s['a'] FROM nests -- differs: names
SELECT ss[0].n, xs[1], (s).a, named_struct('q', 1).q FROM nests WHERE id = 1
SELECT s.nope FROM nests
SELECT id.a FROM nests
SELECT nests FROM nests
SELECT current_date = current_date() AS same, current_timestamp IS NULL AS unknown
-- Stars
SELECT s.*, id FROM nests
SELECT s.b.*, n.s.* FROM nests n
SELECT * EXCEPT (kind, age) FROM pets
SELECT p.* EXCEPT (id), o.name FROM pets p JOIN owners o USING (owner)
SELECT * EXCEPT (p.owner, city) FROM pets p JOIN owners o ON p.owner = o.owner
SELECT * EXCEPT (xs, m, ss, js, s.b.c) FROM nests
SELECT s.* EXCEPT (b) FROM nests
SELECT * EXCEPT (nope) FROM pets
SELECT * EXCEPT (owner) FROM pets, owners
SELECT * -- differs: refused
SELECT nope.* FROM pets
SELECT id.* FROM pets
SELECT * + 1 FROM pets
-- Aliases
SELECT id + 1 AS a, a * 2 AS b, a + b FROM pets -- differs: names
SELECT id + 1 AS id, id * 2 AS b FROM pets
SELECT named_struct('x', id) AS r, r.x + 1 AS y FROM pets
SELECT id AS a FROM pets WHERE a > 1
SELECT id FROM pets WHERE EXISTS (SELECT 1 AS age FROM owners WHERE age = 4)
SELECT 1 AS a, 2 AS a, a + 1
SELECT a FROM (SELECT 1 AS a, 2 AS a)
SELECT id FROM (SELECT id, id FROM pets)
SELECT * FROM (SELECT id, age AS id FROM pets)
SELECT b FROM pets AS p(a, b, c, d) WHERE p.a > 4
SELECT * FROM pets AS p(a, b)
SELECT pets.id FROM pets p
SELECT owner FROM pets, owners
SELECT sum(age) AS total, total + 1 AS more FROM pets
SELECT id AS a, (SELECT max(id) FROM visits WHERE visits.id < a) AS b FROM pets -- differs: runs
-- Joins
SELECT count(*) FROM pets JOIN owners
SELECT id, name FROM pets LEFT JOIN (SELECT * FROM owners WHERE false)
SELECT count(*) FROM pets FULL JOIN owners
SELECT id, name FROM pets CROSS JOIN owners ON pets.owner = owners.owner
SELECT * FROM pets JOIN owners USING (owner)
SELECT * FROM pets LEFT OUTER JOIN owners USING (owner)
SELECT * FROM pets RIGHT JOIN owners USING (owner)
SELECT * FROM pets FULL JOIN owners USING (owner)
SELECT owner, p.owner AS a, o.owner AS b FROM pets p FULL JOIN owners o USING (owner)
SELECT p.*, o.* FROM pets p FULL JOIN owners o USING (owner)
SELECT * FROM pets LEFT SEMI JOIN owners USING (owner)
SELECT * FROM pets ANTI JOIN owners USING (owner)
SELECT * FROM pets NATURAL JOIN owners
SELECT * FROM owners NATURAL FULL JOIN pets NATURAL LEFT JOIN visits
SELECT * FROM pets JOIN owners USING (owner) JOIN visits USING (id)
SELECT * FROM pets a JOIN pets b USING (age, kind)
SELECT * FROM (SELECT * FROM pets JOIN owners USING (owner)) t(a, b, c, d, e, f) WHERE a = 10
SELECT * FROM pets NATURAL JOIN range(2) r(n)
SELECT * FROM pets JOIN (SELECT 10L AS owner, 1 AS one) USING (owner)
SELECT * FROM pets FULL JOIN (SELECT 10L AS owner, 1 AS one) USING (owner)
SELECT * FROM pets JOIN (SELECT '10' AS owner, 1 AS one) USING (owner)
SELECT owner FROM pets JOIN owners USING (owner) JOIN owners o2 ON o2.name = 'Ann'
SELECT * FROM pets JOIN owners USING (id)
SELECT id FROM pets p LEFT SEMI JOIN owners o ON p.owner = o.owner AND city = 'Oslo'
SELECT id FROM pets p LEFT ANTI JOIN owners o ON p.owner <=> o.owner
SELECT name FROM pets p LEFT SEMI JOIN owners o ON p.owner = o.owner
SELECT count(*) FROM pets SEMI JOIN owners
SELECT p.id, name, fee FROM pets p, owners o RIGHT JOIN visits v ON v.id = p.id AND o.owner = p.owner
SELECT count(*) FROM pets p, owners o RIGHT JOIN visits v ON v.id * 10 = o.owner
SELECT p.id, name, fee FROM owners o LEFT JOIN (pets p JOIN visits v ON p.id = v.id) ON o.owner = p.owner
SELECT j.name, j.id FROM (pets JOIN owners USING (owner)) j
SELECT a.id FROM ((SELECT id FROM pets) a JOIN ((SELECT id FROM visits)) b ON a.id = b.id)
SELECT id FROM pets JOIN owners ON 1
SELECT id, name FROM pets p JOIN owners o ON p.owner < o.owner AND id = 5
SELECT id, name FROM pets p LEFT JOIN owners o ON p.owner = o.owner AND o.owner IN (SELECT id * 10 FROM visits)
SELECT id, name FROM pets p FULL JOIN owners o ON p.owner = o.owner AND EXISTS (SELECT 1 FROM visits v WHERE v.id = p.id)
SELECT id, name FROM pets p LEFT JOIN owners o ON o.owner = (SELECT max(owner) FROM owners)
SELECT id, name FROM pets p LEFT JOIN owners o ON EXISTS (SELECT 1 FROM visits v WHERE v.id = p.id AND v.id * 10 = o.owner)
SELECT /*+ BROADCAST(o), REPARTITION(3) */ id, name FROM pets p JOIN owners o USING (owner)
SELECT /*+ MERGE(p) NOPE(x) COALESCE(1) */ /*+ SHUFFLE_HASH(missing) */ id, name FROM pets p JOIN owners o USING (owner)
-- Lateral subqueries
SELECT id, n FROM pets p JOIN LATERAL (SELECT count(*) AS n FROM visits v WHERE v.id = p.id)
SELECT p.id, fee FROM pets p LEFT JOIN LATERAL (SELECT fee FROM visits v WHERE v.id = p.id) ON fee > 4
SELECT * FROM pets, LATERAL (SELECT id + age AS total), LATERAL (SELECT total * 2) -- differs: names
SELECT id, top FROM pets p, LATERAL (SELECT fee AS top FROM visits v WHERE v.id = p.id ORDER BY fee DESC LIMIT 1)
SELECT id, x FROM pets p, LATERAL (SELECT age AS x UNION ALL SELECT owner)
SELECT id, x FROM pets p, LATERAL (SELECT p.*) q(x, y, z, w)
SELECT id, q.* FROM nests n, LATERAL (SELECT s.*) q
SELECT q.* FROM pets p LEFT JOIN LATERAL (SELECT p.*, v.fee FROM visits v WHERE v.id = p.id) q
SELECT q.* FROM pets p JOIN owners o USING (owner), LATERAL (SELECT o.*) q
SELECT id FROM pets p WHERE EXISTS (SELECT p.* FROM visits v WHERE v.id = p.id) -- differs: runs
SELECT * FROM pets, (SELECT age)
SELECT id, (SELECT max(x) FROM (SELECT 100 AS age) a, (SELECT 1 AS x) b WHERE x < pets.age) AS x FROM pets
SELECT * FROM pets RIGHT JOIN LATERAL (SELECT id AS x)
-- Subqueries
SELECT id FROM pets WHERE owner IN (SELECT owner FROM owners WHERE city = 'Oslo')
SELECT id FROM pets WHERE owner NOT IN (SELECT owner FROM owners)
SELECT id FROM pets WHERE owner NOT IN (SELECT owner FROM owners WHERE owner < 30)
SELECT id, owner IN (SELECT owner FROM owners), owner NOT IN (SELECT owner FROM owners WHERE false) AS b FROM pets
SELECT id FROM pets WHERE (id, owner) IN (SELECT id, id * 10 FROM visits)
SELECT id FROM pets WHERE (id, age) NOT IN (SELECT id, CAST(fee AS INT) FROM visits)
SELECT id, (id, age) IN (SELECT id, CAST(fee AS INT) - 1 FROM visits) AS x FROM pets
SELECT id FROM pets p WHERE (id, age) NOT IN (SELECT id, 4 FROM visits WHERE vet = 'a' AND fee < p.owner)
SELECT id FROM pets WHERE (id, age) IN ((1, 4), (2, 2), (3, NULL)) -- differs: runs
SELECT id FROM pets WHERE id IN (SELECT id, fee FROM visits)
SELECT id FROM pets WHERE id IN ((SELECT max(id) FROM visits), 1)
SELECT id FROM pets WHERE id IN ((SELECT id FROM visits))
SELECT id FROM pets WHERE id IN ((SELECT 1) UNION (SELECT 2))
SELECT id FROM pets WHERE id IN (VALUES (1), (3)) -- differs: runs
SELECT id FROM pets WHERE id IN (SELECT CAST(id AS STRING) FROM visits)
SELECT id FROM pets WHERE id > ALL (SELECT id FROM visits)
SELECT id, (SELECT sum(fee) FROM visits v WHERE v.id = p.id), (SELECT count(*) FROM visits v WHERE v.id = p.id) AS n FROM pets p -- differs: names
SELECT (SELECT max(age) FROM pets), ((SELECT 1) + 1) AS b, ((SELECT 3) UNION (SELECT 3)) AS c, EXISTS (SELECT 1 FROM pets WHERE false)
SELECT (SELECT id FROM pets)
SELECT (SELECT id, age FROM pets LIMIT 1)
SELECT id FROM pets p WHERE NOT EXISTS (SELECT * FROM visits v WHERE v.id = p.id) OR age = 9
SELECT id FROM pets p WHERE age > (SELECT avg(age) FROM pets q WHERE q.kind = p.kind)
SELECT kind FROM pets GROUP BY kind HAVING count(*) > (SELECT count(*) FROM owners WHERE city IS NULL)
SELECT kind FROM pets p GROUP BY kind HAVING EXISTS (SELECT 1 FROM visits WHERE id = max(p.id))
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM visits v WHERE v.id = p.id GROUP BY vet HAVING count(*) > 1)
SELECT id FROM pets p WHERE id IN (SELECT id FROM visits ORDER BY id LIMIT 2)
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM owners o WHERE o.owner = p.owner AND name IN (SELECT name FROM owners WHERE city = o.city))
SELECT id FROM nests n WHERE EXISTS (SELECT 1 FROM pets WHERE id = s.a AND age = n.s.b.d + 2)
SELECT id FROM pets ORDER BY (SELECT max(fee) FROM visits WHERE visits.id = pets.id) DESC, id -- differs: runs
SELECT sum((SELECT max(id) FROM visits)) AS x FROM pets
SELECT id, (SELECT 1 AS one WHERE age > 3) AS x FROM pets
-- Grouping
SELECT kind, count(*) FROM pets GROUP BY 1
SELECT upper(kind) AS k, sum(age) FROM pets GROUP BY k
SELECT id % 2 AS id, count(*) FROM pets GROUP BY id
SELECT kind, age, count(*) FROM pets GROUP BY ALL
SELECT age + 1, sum(id) + age AS x FROM pets GROUP BY ALL
SELECT age, sum(id) + age AS x FROM pets GROUP BY ALL
SELECT count(*) FROM pets WHERE false GROUP BY ALL
SELECT 1 AS one, count(*) FROM pets WHERE false GROUP BY ALL
SELECT 'x' AS k FROM pets GROUP BY ALL
SELECT kind, count(*) FROM pets GROUP BY ALL HAVING age > 1
SELECT count(*) FROM pets GROUP BY 2
SELECT count(*) FROM pets GROUP BY 1
SELECT count(*) FROM pets GROUP BY 0
SELECT count(*) FROM pets GROUP BY 7L, 'a', 1 + 1
SELECT count(*) FROM pets WHERE false GROUP BY 'a'
SELECT 5 AS k, count(*) FROM pets GROUP BY k
SELECT id FROM pets GROUP BY kind
SELECT id, count(*) FROM pets
SELECT * FROM pets GROUP BY id, kind, age, owner
SELECT sum(count(*)) FROM pets
SELECT id FROM pets WHERE count(*) > 1
SELECT kind FROM pets GROUP BY count(*)
SELECT count(*) AS n FROM pets GROUP BY n
SELECT kind FROM pets GROUP BY kind HAVING id > 1
SELECT kind, sum(age) AS age FROM pets GROUP BY kind HAVING age > 4
SELECT kind, sum(age) AS age FROM pets GROUP BY kind HAVING max(age) > 4
SELECT sum(id) AS age FROM pets GROUP BY age HAVING age > 4
SELECT kind AS k FROM pets GROUP BY kind HAVING k > 'cat' AND count(*) > 1
SELECT 1 AS one FROM pets HAVING count(*) > 1
SELECT 1 AS one FROM pets HAVING true
SELECT id FROM pets HAVING id > 1
SELECT kind FROM pets GROUP BY kind HAVING count(*)
SELECT (age + 1) * 2, count(*) FROM pets GROUP BY age + 1
SELECT 1 + age AS x, count(*) FROM pets GROUP BY age + 1 -- differs: refused
SELECT s.a, count(*) FROM nests GROUP BY s.a
SELECT s.b.c, count(*) FROM nests GROUP BY s
SELECT xs, count(*) FROM nests GROUP BY xs
SELECT kind, count(*) FROM pets GROUP BY (kind)
SELECT kind, age, count(*) FROM pets GROUP BY (kind, age)
SELECT count(*) FROM pets GROUP BY ()
SELECT DISTINCT kind FROM pets
SELECT ALL kind FROM pets
SELECT DISTINCT count(*) FROM pets GROUP BY kind
SELECT kind, age, count(*), grouping(kind), grouping_id() FROM pets GROUP BY kind, age WITH ROLLUP
SELECT kind, age, sum(age), grouping_id(kind, age), grouping__id FROM pets GROUP BY kind, age WITH CUBE
SELECT kind, age, count(*) FROM pets GROUP BY ROLLUP (kind, age)
SELECT kind, age, owner, count(*), grouping_id() FROM pets GROUP BY CUBE ((kind, age), owner)
SELECT kind, age, count(*), grouping_id() FROM pets GROUP BY GROUPING SETS ((age), (kind, age), (), kind)
SELECT kind, age, count(*), grouping_id() FROM pets GROUP BY kind, age GROUPING SETS ((age), (kind))
SELECT kind, age, count(*), grouping_id() FROM pets GROUP BY kind, age GROUPING SETS ((age))
SELECT kind, age, count(*) FROM pets GROUP BY kind GROUPING SETS ((age))
SELECT kind, age, owner, count(*), grouping_id() FROM pets GROUP BY owner, ROLLUP (kind), CUBE (age)
SELECT kind, age, count(*), grouping_id() FROM pets GROUP BY ROLLUP (kind), age
SELECT kind, age, count(*) FROM pets GROUP BY GROUPING SETS (ROLLUP (kind), GROUPING SETS (age, kind))
SELECT kind, count(*) FROM pets GROUP BY GROUPING SETS (kind, kind)
SELECT kind, count(*), grouping_id() FROM pets GROUP BY ROLLUP (kind, pets.kind)
SELECT upper(kind) AS k, age, count(*), grouping_id() FROM pets GROUP BY ROLLUP (k, 2)
SELECT age + 1 AS a, count(*), grouping(age + 1) FROM pets GROUP BY CUBE (age + 1)
SELECT age, age + id AS b, count(*) FROM pets GROUP BY ROLLUP (age, age + id)
SELECT 'x' AS k, count(*) FROM pets GROUP BY ROLLUP (k) -- differs: refused
SELECT kind, count(*) FROM pets WHERE false GROUP BY ROLLUP (kind)
SELECT kind, count(*) FROM pets WHERE id > 99 GROUP BY kind WITH CUBE
SELECT count(*) FROM pets WHERE id > 99 GROUP BY GROUPING SETS (())
SELECT count(*) FROM pets WHERE id > 99 GROUP BY GROUPING SETS ((), ())
SELECT kind, count(*) FROM pets GROUP BY ROLLUP (kind) HAVING grouping(kind) = 0 ORDER BY grouping_id(), kind -- differs: runs
SELECT kind, count(*) FROM pets GROUP BY ROLLUP (kind) HAVING kind IS NULL
SELECT kind, rank() OVER (PARTITION BY grouping(kind) ORDER BY count(*)) AS r FROM pets GROUP BY ROLLUP (kind)
SELECT grouping(id) FROM pets GROUP BY ROLLUP (kind)
SELECT grouping_id(age, kind) FROM pets GROUP BY ROLLUP (kind, age)
SELECT grouping(kind) FROM pets GROUP BY kind -- differs: runs
SELECT grouping_id() FROM pets
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY age) AS m, percentile_disc(0.25) WITHIN GROUP (ORDER BY age DESC) AS d FROM pets
SELECT listagg(kind, ',') WITHIN GROUP (ORDER BY age, id) AS l FROM pets
SELECT count(*) FILTER (WHERE age > 2) AS a, sum(DISTINCT age) FILTER (WHERE id > 1) AS b FROM pets
-- Order and limits
SELECT id, age FROM pets ORDER BY age, id
SELECT id, age FROM pets ORDER BY age DESC, 1 DESC
SELECT id FROM pets ORDER BY age NULLS LAST, kind DESC NULLS FIRST
SELECT -id AS id FROM pets ORDER BY id
SELECT -id AS id FROM pets ORDER BY id + 1
SELECT -id AS id FROM pets ORDER BY pets.id
SELECT id AS a FROM pets ORDER BY a % 2, -a
SELECT p.owner FROM pets p JOIN owners o ON p.owner < o.owner ORDER BY owner + 1
SELECT kind, age FROM pets ORDER BY ALL
SELECT kind, age FROM pets ORDER BY ALL DESC
SELECT id FROM pets ORDER BY 2
SELECT id FROM pets ORDER BY -1
SELECT id FROM pets ORDER BY 3L, 'a', id DESC
SELECT kind FROM pets GROUP BY kind ORDER BY count(*) DESC, kind
SELECT kind, sum(age) AS age FROM pets GROUP BY kind ORDER BY age DESC, kind
SELECT kind, sum(age) AS age FROM pets GROUP BY kind ORDER BY sum(age) DESC, kind -- differs: runs
SELECT kind, sum(age) AS age FROM pets GROUP BY kind ORDER BY -age, kind
SELECT count(*) FROM pets GROUP BY kind ORDER BY kind
SELECT kind FROM pets GROUP BY kind ORDER BY id
SELECT DISTINCT kind FROM pets ORDER BY id
SELECT DISTINCT age + 1 AS a FROM pets ORDER BY a
SELECT DISTINCT p.kind FROM pets p ORDER BY p.kind DESC
SELECT id FROM pets ORDER BY count(*)
SELECT id AS a, age AS a FROM pets ORDER BY a
SELECT xs FROM nests ORDER BY xs
SELECT s FROM nests ORDER BY s DESC
SELECT xs FROM nests ORDER BY xs NULLS LAST
SELECT id FROM nests ORDER BY m
SELECT id FROM pets ORDER BY id LIMIT 2 OFFSET 1
SELECT id FROM pets ORDER BY id OFFSET 4
SELECT id FROM pets ORDER BY id LIMIT ALL
SELECT id FROM pets ORDER BY id LIMIT 1 + 1
SELECT id FROM pets LIMIT 0
SELECT id FROM pets LIMIT -1
SELECT id FROM pets LIMIT NULL
SELECT id FROM pets LIMIT 1.5
SELECT id FROM pets LIMIT id
(SELECT id FROM pets ORDER BY id LIMIT 3) ORDER BY id DESC LIMIT 2
(SELECT id FROM pets) ORDER BY age, id
SELECT id FROM pets SORT BY age
SELECT id, kind FROM pets CLUSTER BY kind
SELECT id, kind FROM pets DISTRIBUTE BY kind SORT BY id DESC
SELECT id FROM pets DISTRIBUTE BY kind
SELECT id, kind FROM pets p DISTRIBUTE BY 2
SELECT kind, collect_list(id) FROM (SELECT * FROM pets DISTRIBUTE BY kind SORT BY id DESC) GROUP BY kind
-- Windows
SELECT id, row_number() OVER (PARTITION BY kind ORDER BY age, id), dense_rank() OVER (ORDER BY age DESC), sum(age) OVER (), sum(age) OVER (ORDER BY age) FROM pets
SELECT id, lag(age) OVER (ORDER BY id), lead(age, 2, 0) OVER (ORDER BY id), ntile(2) OVER (ORDER BY id), cume_dist() OVER (ORDER BY age) FROM pets
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING), sum(id) OVER (ORDER BY id ROWS 2 PRECEDING), sum(id) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) FROM pets
SELECT id, sum(id) OVER (ORDER BY age RANGE BETWEEN 2 PRECEDING AND CURRENT ROW) AS a, sum(id) OVER (ORDER BY age DESC RANGE BETWEEN CURRENT ROW AND 2 FOLLOWING) AS b, count(*) OVER (ORDER BY age RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS c FROM pets
SELECT id, sum(id) OVER (ORDER BY age RANGE BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING) AS a, sum(id) OVER (ORDER BY age NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS b FROM pets
SELECT day, count(*) OVER (ORDER BY day RANGE BETWEEN 2 PRECEDING AND CURRENT ROW) AS a, count(*) OVER (ORDER BY day RANGE BETWEEN INTERVAL 1 DAY PRECEDING AND INTERVAL 1 DAY FOLLOWING) AS b FROM visits
SELECT fee, count(*) OVER (ORDER BY fee RANGE BETWEEN 2.25 PRECEDING AND 1 FOLLOWING) AS a FROM visits
SELECT id, count(*) OVER (ORDER BY id RANGE BETWEEN 1.5 PRECEDING AND 0.6 FOLLOWING) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN -1 FOLLOWING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN age PRECEDING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 1 PRECEDING) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN 1.5 PRECEDING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (RANGE BETWEEN 1 PRECEDING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY id, age RANGE BETWEEN 1 PRECEDING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (ORDER BY kind RANGE BETWEEN 1 PRECEDING AND CURRENT ROW) AS a FROM pets
SELECT id, sum(id) OVER (PARTITION BY kind RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS a FROM pets
SELECT id, rank() OVER () FROM pets
SELECT id, rank() FROM pets
SELECT id, upper(kind) OVER () FROM pets
SELECT id, sum(age) OVER w AS a, rank() OVER (v) AS b FROM pets WINDOW w AS (PARTITION BY kind), v AS (ORDER BY age)
SELECT id, sum(age) OVER u AS a FROM pets WINDOW w AS (DISTRIBUTE BY kind SORT BY id), u AS w ORDER BY id
SELECT id, sum(age) OVER w AS a FROM pets ORDER BY id WINDOW w AS (CLUSTER BY kind)
SELECT id, sum(age) OVER w FROM pets
SELECT id, sum(age) OVER w FROM pets WINDOW w AS (), w AS ()
SELECT id, first(age) IGNORE NULLS OVER (ORDER BY age, id) AS a, last(age IGNORE NULLS) OVER (ORDER BY id) AS b, lag(age) IGNORE NULLS OVER (ORDER BY id) AS c, nth_value(age, 3) RESPECT NULLS OVER (ORDER BY id) AS d FROM pets -- differs: runs
SELECT kind, sum(sum(age)) OVER (ORDER BY kind) AS a, rank() OVER (ORDER BY count(*) DESC) AS b FROM pets GROUP BY kind
SELECT kind, rank() OVER (ORDER BY kind) AS r FROM pets GROUP BY kind HAVING count(*) > 1
SELECT id FROM pets WHERE rank() OVER (ORDER BY id) = 1
SELECT kind FROM pets GROUP BY kind HAVING rank() OVER (ORDER BY kind) = 1
SELECT sum(rank() OVER (ORDER BY id)) FROM pets
SELECT rank() OVER (ORDER BY id) AS r FROM pets GROUP BY r
SELECT id, sum(id) OVER (PARTITION BY 1 ORDER BY 1) AS a FROM pets
SELECT -id AS id, rank() OVER (ORDER BY id) AS r FROM pets
SELECT id FROM pets ORDER BY row_number() OVER (ORDER BY age DESC, id) -- differs: runs
SELECT id, count(DISTINCT age) OVER () AS n FROM pets -- differs: runs
SELECT id, sum(age) FILTER (WHERE id > 1) OVER (ORDER BY id) AS n FROM pets
SELECT id, rank() OVER (ORDER BY xs) AS r FROM nests
SELECT id FROM pets QUALIFY row_number() OVER (PARTITION BY kind ORDER BY age) = 1
SELECT id, rank() OVER (ORDER BY age) AS r FROM pets QUALIFY r < 3
-- Set operations and VALUES
SELECT id FROM pets UNION SELECT id FROM visits
SELECT id FROM pets UNION DISTINCT SELECT id FROM visits ORDER BY id DESC LIMIT 3
SELECT id FROM visits EXCEPT SELECT 1
SELECT id FROM visits MINUS ALL SELECT 1
SELECT id FROM visits INTERSECT ALL SELECT age FROM pets
SELECT 1 AS a UNION SELECT 2 INTERSECT SELECT 3
SELECT 1 AS a UNION ALL SELECT 1 EXCEPT SELECT 2 UNION ALL SELECT 1
(SELECT 1 AS a UNION SELECT 2) INTERSECT (SELECT 2)
SELECT id FROM pets UNION ALL SELECT fee FROM visits
SELECT 1 AS a, NULL AS b, 1F AS c, DATE '2031-01-01' AS d UNION ALL SELECT '2', 'x', 2, TIMESTAMP '2031-01-01 01:00:00'
SELECT 1 AS a UNION ALL SELECT true
SELECT 1 AS a UNION ALL SELECT 1, 2
SELECT struct(1 AS a, 2 AS b) AS s UNION ALL SELECT struct(3 AS b, 4 AS a)
SELECT array(1) AS a UNION SELECT array(1.5)
SELECT 1 AS a UNION SELECT 2 AS b ORDER BY b -- differs: runs
SELECT id FROM pets UNION SELECT 9 ORDER BY -id
SELECT id FROM pets UNION SELECT 9 ORDER BY 3
SELECT id FROM pets ORDER BY id UNION SELECT 9
(SELECT id FROM pets ORDER BY id LIMIT 1) UNION ALL (SELECT id FROM pets ORDER BY id DESC LIMIT 1)
SELECT * FROM owners EXCEPT (SELECT * FROM owners WHERE owner > 10)
TABLE owners
TABLE owners UNION TABLE owners
FROM pets SELECT id WHERE age = 2
FROM owners
VALUES (1, 'a'), (2, NULL)
VALUES 1, 2.5, NULL
VALUES (2), (1) ORDER BY col1
SELECT * FROM VALUES (1, 2L), (2.5D, 3) AS t(a, b)
SELECT t.col2 FROM VALUES (1, array(1)), (2, array()) t
SELECT * FROM (VALUES (1), (2)) t(a), (VALUES ('x')) u
SELECT * FROM VALUES (1) t(a), VALUES (2) u(b)
SELECT * FROM VALUES (1 AS x, 2 AS y), (3, 4)
SELECT * FROM VALUES (named_struct('x', 1, 'y', 2))
SELECT * FROM VALUES (1, struct(1, 2)), (2, struct(3, 4))
SELECT * FROM VALUES (1), ('2') -- differs: runs
SELECT * FROM VALUES (1, 2), (3)
SELECT * FROM VALUES (1, 2) t(a)
SELECT * FROM VALUES (NULL), (NULL)
SELECT * FROM VALUES (count(1))
SELECT * FROM range(3)
SELECT r.id FROM range(1, 10, 4, 2) r
SELECT * FROM range(3, 0, -1) AS r(n)
SELECT * FROM range(1, 2, 0)
SELECT * FROM range(NULL)
SELECT * FROM nope(1)
-- WITH
WITH a AS (SELECT id FROM pets), b(n) AS (SELECT id + 1 FROM a) SELECT * FROM a JOIN b ON id = n
WITH pets AS (SELECT id * 2 AS id FROM pets) SELECT * FROM pets
WITH t AS (SELECT 1 AS a) SELECT * FROM (WITH t AS (SELECT a + 1 AS a FROM t) SELECT * FROM t), t u(b)
WITH t AS (SELECT 1 AS a) (WITH u AS (SELECT a FROM t) SELECT * FROM u)
WITH t (SELECT 1 AS a) SELECT (SELECT a FROM t) AS b
WITH t AS (SELECT 1 AS a), t AS (SELECT 2) SELECT * FROM t
WITH t(a, b) AS (SELECT 1) SELECT * FROM t
WITH a AS (SELECT * FROM b), b AS (SELECT 1) SELECT * FROM a
WITH t AS (SELECT * FROM t) SELECT * FROM t
SELECT * FROM (WITH t AS (SELECT 1) SELECT * FROM t), t
WITH t AS (SELECT id FROM pets) SELECT id FROM t UNION ALL SELECT id FROM t ORDER BY 1 LIMIT 3
WITH RECURSIVE t AS (SELECT 1 AS a) SELECT * FROM t
WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t WHERE n < 4) SELECT * FROM t
WITH RECURSIVE t AS (SELECT id, 0 AS depth FROM pets WHERE id = 1 UNION ALL SELECT p.id, depth + 1 FROM t JOIN pets p ON p.id = t.id * 2) SELECT * FROM t
WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 0.5 FROM t WHERE n < 3) SELECT * FROM t
WITH RECURSIVE t(n) AS (SELECT 1 UNION SELECT n + 1 FROM t WHERE n < 4) SELECT * FROM t
-- Generators
SELECT id, explode(xs) FROM nests
SELECT id, explode_outer(xs) AS x FROM nests
SELECT explode(m), id FROM nests
SELECT id, explode_outer(m) AS (k, v) FROM nests
SELECT id, posexplode(xs) FROM nests
SELECT id, posexplode_outer(m) FROM nests
SELECT id, inline(ss) FROM nests
SELECT id, inline_outer(ss) AS (a, b) FROM nests
SELECT id, stack(2, 'age', age, 'owner', owner) AS (what, n) FROM pets
SELECT stack(2, 1, 'a', NULL), 0 AS z
SELECT stack(2, 1, 'a', 'b', 'c')
SELECT id, json_tuple(js, 'k', 'l', 'o') FROM nests
SELECT explode(array(1, 2)) AS a, explode(array('x', 'y', 'z')) AS b
SELECT id, explode(xs) AS a, posexplode_outer(m) FROM nests
SELECT kind, explode(collect_list(age)) AS a FROM pets GROUP BY kind
SELECT explode(array(min(id), max(id))) FROM pets
SELECT DISTINCT explode(array(age, 2)) AS a FROM pets ORDER BY a DESC LIMIT 3
SELECT id, explode(array(3, 1)) FROM pets WHERE id < 3 ORDER BY col, id
SELECT array(id, 9) AS a, explode(a) AS b FROM pets WHERE id = 1 -- differs: runs
SELECT explode(array(1, 2)) AS a, a + 1 AS b
SELECT explode((SELECT collect_list(id) FROM visits))
SELECT explode(array(1, 2)) AS a, count(*) OVER () AS n -- differs: refused
SELECT explode(xs) AS x, count(*) FROM nests GROUP BY x
SELECT explode(array())
SELECT explode(xs) + 1 FROM nests
SELECT explode(explode(array(array(1))))
SELECT explode(id) FROM nests
SELECT explode(m) AS k FROM nests
SELECT id AS (a, b) FROM nests
SELECT id FROM nests WHERE explode(xs) = 1
SELECT id, x FROM nests LATERAL VIEW explode(xs) t AS x
SELECT id, t.col FROM nests LATERAL VIEW OUTER explode(xs) t
SELECT id, x FROM nests LATERAL VIEW explode(xs) AS x WHERE x > 1
SELECT id, k, v FROM nests LATERAL VIEW OUTER explode(m) t k, v
SELECT t.* FROM nests LATERAL VIEW inline(ss) t
SELECT id, a, b FROM nests LATERAL VIEW explode(xs) t AS a LATERAL VIEW explode(sequence(1, a)) u AS b WHERE a IS NOT NULL
SELECT * FROM owners LATERAL VIEW posexplode(split(name, 'n')) t AS p, part
SELECT id, k, l FROM nests LATERAL VIEW json_tuple(js, 'k', 'l') t AS k, l
SELECT name, x FROM pets JOIN owners USING (owner) LATERAL VIEW explode(array(id, owner)) t AS x
SELECT x, count(*) FROM pets LATERAL VIEW explode(array(id, age)) t AS x GROUP BY x HAVING count(*) > 1
SELECT x LATERAL VIEW explode(array(1, 2)) t AS x
SELECT id FROM nests LATERAL VIEW explode(xs) t AS id
SELECT id FROM nests LATERAL VIEW upper(js) t AS x
SELECT * FROM explode(array(1, 2))
SELECT * FROM explode(map('a', 1)) t(k, v)
SELECT t.pos FROM posexplode_outer(array()) t
SELECT * FROM inline(array(struct(1, 'a'), struct(2, 'b')))
SELECT * FROM stack(2, 1, 2, 3)
SELECT id, x FROM nests, LATERAL explode(xs) t(x)
SELECT id, col FROM nests LEFT JOIN LATERAL explode(xs) ON col > 1
SELECT id, col FROM nests JOIN LATERAL explode_outer(xs)
SELECT id, col FROM nests, explode(xs)
SELECT id, (SELECT sum(col) FROM explode(xs)) AS total FROM nests
SELECT id, x FROM nests, LATERAL (SELECT explode(xs) AS x)
-- PIVOT and UNPIVOT
SELECT * FROM (SELECT kind, age, owner FROM pets) PIVOT (sum(age) FOR kind IN ('cat', 'dog' AS d, NULL))
SELECT * FROM (SELECT kind, age, owner FROM pets) PIVOT (count(*) FOR kind IN ('cat', 'dog'))
SELECT * FROM (SELECT kind, age, owner FROM pets) PIVOT (count(age) n, max(age) FOR kind IN ('cat', 'dog'))
SELECT * FROM (SELECT kind, age, owner FROM pets) PIVOT (count(*) AS n, max(kind) AS k FOR age IN (2, 4 four))
SELECT * FROM (SELECT kind, age FROM pets) PIVOT (sum(age) + 1 AS x FOR kind IN ('cat', 'bird'))
SELECT * FROM (SELECT kind, age FROM pets WHERE false) PIVOT (count(age) FOR kind IN ('cat'))
SELECT * FROM (SELECT kind, age, id FROM pets) PIVOT (sum(id) FOR (kind, age) IN (('cat', 4), ('dog', 9) AS old, ('cat', NULL)))
SELECT * FROM (SELECT kind, age, id FROM pets) PIVOT (collect_list(id) FOR age IN ('2', 4.0))
SELECT * FROM visits PIVOT (sum(fee) FOR day IN (DATE '2031-01-05', '2031-02-01'))
SELECT p.cat, owner FROM (SELECT kind, age, owner FROM pets) PIVOT (avg(age) FOR kind IN ('cat')) p WHERE cat > 0
SELECT * FROM (SELECT kind, owner, id FROM pets) JOIN (SELECT owner, city FROM owners) USING (owner) PIVOT (max(id) FOR city IN ('Oslo', 'Rome'))
SELECT * FROM (SELECT kind, age, owner FROM pets) PIVOT (first(kind) FOR age IN (9, 4))
SELECT * FROM (SELECT kind, age FROM pets) PIVOT (coalesce(sum(age), 0) FOR kind IN ('cat', 'bird'))
SELECT * FROM pets PIVOT (age FOR kind IN ('cat'))
SELECT * FROM pets PIVOT (sum(age) FOR kind IN (id))
SELECT * FROM pets PIVOT (sum(age) FOR nope IN (1))
SELECT * FROM pets PIVOT (sum(age) FOR (kind, id) IN ('cat'))
SELECT * FROM wide UNPIVOT (n FOR q IN (q1, q2))
SELECT area, q, n FROM wide UNPIVOT INCLUDE NULLS (n FOR q IN (q1 AS first, Q2, q3 third))
SELECT u.area, u.q, n, t FROM wide UNPIVOT EXCLUDE NULLS ((n, t) FOR q IN ((q1, t1) AS one, (q2, t2))) AS u
SELECT * FROM wide UNPIVOT (n FOR q IN (q1, t1))
SELECT * FROM wide UNPIVOT (n FOR q IN (nope))
SELECT * FROM wide UNPIVOT ((n, t) FOR q IN ((q1)))
SELECT * FROM (SELECT id, s FROM nests) UNPIVOT (n FOR q IN (s.a, s.b.d)) -- differs: runs
SELECT * FROM (SELECT area, q1, q2 FROM wide) UNPIVOT (n FOR q IN (q1, q2)) PIVOT (sum(n) FOR area IN ('n', 's'))
-- Samples, and what is refused
SELECT count(*) FROM pets TABLESAMPLE (100 PERCENT)
SELECT count(*) FROM pets TABLESAMPLE (0 PERCENT) REPEATABLE (1) p
SELECT count(*) FROM pets TABLESAMPLE (2 ROWS)
SELECT count(p.id) FROM (SELECT * FROM pets) TABLESAMPLE (BUCKET 3 OUT OF 3) AS p
SELECT count(*) FROM pets TABLESAMPLE (101 PERCENT)
FROM pets |> WHERE id = 1 |> SELECT kind
SELECT kind COLLATE UTF8_LCASE = 'CAT' AS x FROM pets -- differs: refused
SELECT IDENTIFIER('id') FROM pets
SELECT CAST(id AS VARCHAR) FROM pets
SELECT CAST(kind AS VARCHAR(2)) AS a, CAST(kind AS CHAR(5)) AS b FROM pets
SELECT CAST(id AS HUGEINT) FROM pets
SELECT [1, 2]
SELECT DISTINCT ON (kind) id FROM pets
SELECT * EXCLUDE (id) FROM pets
SELECT id, FROM pets
SELECT 'open
SELECT id FROM pets WHERE -- differs: refused
SELECT id FROM pets WHERE id
SELECT id FROM pets WHERE NULL -- differs: runs
SELECT id FROM pets WHERE 'true'
SELECT ?
SELECT id FROM nope
SELECT IDENTIFIER('abs')(IDENTIFIER('p.id')) AS a FROM IDENTIFIER('pets') p
SELECT IDENTIFIER('i' || 'd') FROM pets -- differs: refused
-- Pipes
TABLE pets |> EXTEND id + 1 AS next, age * 2 |> DROP kind, owner |> ORDER BY id DESC |> LIMIT 2 |> ORDER BY id
FROM pets |> SET age = age + 1, id = age * 2 |> WHERE pets.owner = 10
FROM pets |> SET nope = 1
FROM pets |> AS p |> LEFT JOIN owners o USING (owner) |> WHERE o.city = 'Oslo' |> SELECT p.id, name
FROM pets |> AGGREGATE count(*) AS n, sum(age) GROUP BY kind, id % 2 AS odd |> WHERE n > 0
FROM pets |> AGGREGATE max(id) GROUP BY 2
FROM pets |> AGGREGATE max(id) GROUP BY 9
FROM pets |> AGGREGATE GROUP BY age
FROM pets |> AGGREGATE min(id)
FROM pets |> AGGREGATE id
SELECT id FROM pets |> UNION ALL SELECT 9 |> EXCEPT (SELECT 1) |> SELECT DISTINCT id % 4 AS r
FROM pets |> SELECT kind, age |> PIVOT (sum(age) FOR kind IN ('cat')) |> UNPIVOT (v FOR k IN (cat))
FROM pets |> SELECT id, rank() OVER w AS r WINDOW w AS (ORDER BY age) |> WHERE r > 2
FROM nests |> EXTEND explode(xs) AS x |> SELECT id, x
SELECT * FROM (FROM pets |> WHERE id < 3) WHERE age IN (FROM owners |> SELECT owner - 1)
FROM pets |> TABLESAMPLE (100 PERCENT) |> AGGREGATE count(*)
FROM pets |> GROUP BY id
-- Names that are keywords, and other corners
SELECT `all` FROM (SELECT id, -id AS `all` FROM pets) ORDER BY all -- differs: refused
SELECT left(kind, 1) AS l, right(kind, 1) AS r, kind order, id limit FROM pets
SELECT date, year, end, interval, filter, values FROM (SELECT 1 date, 2 year, 3 AS end, 4 AS interval, 5 AS filter, 6 AS values)
SELECT id FROM pets WHERE id IN (SELECT id FROM visits) IS NULL
SELECT id FROM pets WHERE NOT id IN (1, 2) AND age IS NOT NULL
SELECT id FROM pets WHERE id ! IN (1)
SELECT id FROM pets WHERE id NOT IN ((SELECT 1 WHERE false))
SELECT -1::string AS a, - 1::long AS b, -id::double AS c FROM pets
SELECT id FROM pets UNION SELECT 1 CLUSTER BY id
SELECT kind, collect_list(id) FROM (SELECT id, kind FROM pets DISTRIBUTE BY owner, kind SORT BY age, id) WHERE kind = 'dog' GROUP BY kind
SELECT kind, count(*) FROM pets GROUP BY kind ORDER BY `count(1)`, kind
SELECT kind, count(*) FROM pets GROUP BY kind HAVING `count(1)` > 1 -- differs: refused
SELECT t.`count(1)`, `max(id)` FROM (SELECT count(*), max(id) FROM pets) t
SELECT age AS id, id AS age FROM pets ORDER BY sum(id) OVER (), age -- differs: runs
SELECT -id AS id FROM pets ORDER BY (SELECT 1), id * 2
SELECT kind, max(id) AS id FROM pets GROUP BY kind ORDER BY min(age) + id, kind
SELECT age + 1 AS age, count(*) AS n FROM pets GROUP BY age HAVING age = 4
SELECT age + 1 AS age, count(*) AS n FROM pets GROUP BY age + 1 HAVING age = 5
SELECT age + 1 AS age, count(*) AS n FROM pets GROUP BY age ORDER BY -age
SELECT sum(id) AS age, age + 1 AS b FROM pets GROUP BY age
SELECT id AS k, k + 1 AS l, count(*) FROM pets GROUP BY k
SELECT id, (SELECT count(*) FROM owners WHERE owner = pets.owner) AS a, (SELECT max(name) FROM owners WHERE id = 1) AS b FROM pets
SELECT id FROM pets p WHERE EXISTS (SELECT owner + 1 AS id, id AS x FROM owners WHERE id = 2)
SELECT id, x FROM pets, LATERAL (SELECT 100 AS age, age + 1 AS x)
SELECT id, x FROM pets, LATERAL (SELECT owner AS age FROM owners WHERE owner = 10 GROUP BY age) t(x)
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM owners p WHERE p.id = 1)
SELECT owner FROM pets p WHERE EXISTS (SELECT 1 FROM visits WHERE visits.id = p.id INTERSECT SELECT 1)
SELECT id FROM pets p WHERE age IN (SELECT max(age) FROM pets q WHERE q.kind = p.kind UNION ALL SELECT 2)
SELECT id, (SELECT count(*) FROM visits v WHERE v.id = p.id GROUP BY v.id) AS a, (SELECT count(*) + 1 FROM visits v WHERE v.id = p.id HAVING count(*) < 2) AS b FROM pets p
SELECT id, (SELECT fee FROM visits v WHERE v.id = p.id ORDER BY fee LIMIT 1) AS a FROM pets p
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM (SELECT id, rank() OVER (ORDER BY fee) r FROM visits v WHERE v.id = p.id) WHERE r = 2)
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM visits v FULL JOIN owners o ON o.owner = v.id * 10 WHERE o.owner = p.owner)
SELECT id FROM pets p WHERE EXISTS (SELECT 1 FROM visits v RIGHT JOIN (SELECT * FROM owners o WHERE o.owner = p.owner) o ON o.owner = v.id * 10) -- differs: refused
SELECT id, x FROM pets, LATERAL (VALUES (id), (age)) t(x) -- differs: runs
SELECT (SELECT s FROM nests WHERE id = 1).b.c AS c, (SELECT xs FROM nests WHERE id = 1)[0] AS x
SELECT id FROM pets WHERE struct(id, age) IN (SELECT struct(id, 4 AS age) FROM visits)
SELECT id FROM pets WHERE (id, age) = (1, 4) OR (id, age) > (5, 1)
SELECT kind, count(*) FROM pets WHERE owner IN (SELECT owner FROM owners) GROUP BY kind WITH ROLLUP HAVING grouping_id() = 1 OR count(*) = 1
SELECT DISTINCT kind, grouping(kind) + 1 AS g FROM pets GROUP BY CUBE (kind, age)
SELECT *, rank() OVER (ORDER BY owner DESC) AS r FROM pets NATURAL LEFT JOIN owners
SELECT o.* FROM pets p JOIN visits v USING (id) JOIN (SELECT 1 AS one, 1 AS id, 10 AS owner) o USING (owner, id)
SELECT p.* FROM pets p JOIN visits v USING (id) JOIN owners o USING (owner)
SELECT p.* FROM pets p RIGHT JOIN owners o USING (owner) JOIN visits v USING (id)
SELECT p.* FROM pets p SEMI JOIN owners o USING (owner)
SELECT * FROM pets p JOIN owners o USING (OWNER)
SELECT m FROM nests UNION SELECT m FROM nests -- differs: runs
SELECT 0.0D AS z UNION SELECT -0.0D
SELECT x, count(*) FROM VALUES (0.0D), (-0.0D), (double('nan')), (NULL) t(x) WHERE NOT isnan(x) GROUP BY x
SELECT id, sum(id) OVER (ORDER BY CAST(day AS TIMESTAMP) DESC RANGE BETWEEN INTERVAL 48 HOURS PRECEDING AND CURRENT ROW) AS a FROM visits
SELECT id, count(*) OVER (ORDER BY age RANGE BETWEEN 2147483647 PRECEDING AND 1 PRECEDING) AS a FROM pets
SELECT id, count(*) OVER (ORDER BY age RANGE BETWEEN 1 FOLLOWING AND 3 FOLLOWING) AS a, count(*) OVER (ORDER BY age DESC RANGE BETWEEN 3 PRECEDING AND 1 PRECEDING) AS b FROM pets
SELECT id, count(*) OVER (ORDER BY id ROWS BETWEEN CURRENT ROW AND 1 PRECEDING) AS a FROM pets -- differs: refused
SELECT id, lag(id) OVER (ORDER BY id ROWS 1 PRECEDING) AS a FROM pets -- differs: runs
SELECT id, first(age) IGNORE NULLS OVER (ORDER BY age, id) AS a, last(age, true) OVER (ORDER BY id) AS b, lag(age) IGNORE NULLS OVER (ORDER BY id) AS c, nth_value(age, 3) RESPECT NULLS OVER (ORDER BY id) AS d FROM pets
SELECT * FROM (SELECT kind, age, CAST(id AS STRING) AS s FROM pets WHERE id IN (3, 2)) PIVOT (first(s) AS f, count(age) AS n, last(age) AS l FOR kind IN ('cat', 'bird'))
SELECT * FROM (SELECT age, CAST(owner AS STRING) AS s FROM pets WHERE age = 2) PIVOT (first(s) FOR age IN (2))
SELECT * FROM (SELECT age, owner, kind FROM pets) PIVOT (array_sort(collect_list(kind)) FOR age IN (4, 2))
SELECT * FROM (SELECT xs, id FROM nests) PIVOT (sum(id) FOR xs IN (array(1, 2)))
SELECT id, json_tuple(js, 'k', kind) FROM nests JOIN pets USING (id) -- differs: refused
SELECT json_tuple('{"a":1,"a":2,"b":[1, 2],"c":1.50,"d.e":true}', 'a', 'b', 'c', 'd.e') -- differs: refused
SELECT now FROM pets
-- IN as a value
SELECT id, owner NOT IN (SELECT owner FROM owners) AS a, NOT (owner IN (SELECT owner FROM owners) OR id = 4) AS b, NOT NOT owner IN (SELECT owner FROM owners) AS c FROM pets
SELECT id, CASE WHEN owner IN (SELECT owner FROM owners) THEN 1 WHEN owner NOT IN (SELECT owner FROM owners) THEN 2 END AS a, (owner IN (SELECT owner FROM owners)) IS NULL AS b FROM pets
SELECT id FROM pets WHERE (owner IN (SELECT owner FROM owners)) = false -- differs: refused
SELECT id FROM pets WHERE (owner IN (SELECT owner FROM owners)) IS FALSE
SELECT id FROM pets WHERE (owner IN (SELECT owner FROM owners)) IS NULL
SELECT id FROM pets WHERE NOT (owner IN (SELECT owner FROM owners) AND id > 4)
SELECT id FROM pets WHERE NOT coalesce(owner IN (SELECT owner FROM owners), true)
SELECT id, (id, age) NOT IN (SELECT id, CAST(fee AS INT) - 1 FROM visits) AS x FROM pets
SELECT id, owner NOT IN (SELECT owner FROM owners o WHERE o.city = 'Rome' AND length(name) < id) AS x FROM pets
SELECT id FROM pets WHERE id = 9 OR (id, age) NOT IN (SELECT id, CAST(fee AS INT) FROM visits)
SELECT count(owner IN (SELECT owner FROM owners)) AS a, count_if(owner NOT IN (SELECT owner FROM owners WHERE owner < 30)) AS b FROM pets
SELECT NULL IN (SELECT 1) AS a, 1 IN (SELECT NULL) AS b, 1 NOT IN (SELECT NULL) AS c -- differs: refused
SELECT p.id, name FROM pets p LEFT JOIN owners o ON p.owner + o.owner NOT IN (SELECT id * 20 FROM visits WHERE id < 3) AND o.owner = p.owner
-- Arrays and structs as keys
SELECT DISTINCT xs FROM nests ORDER BY xs DESC
SELECT s, xs FROM nests ORDER BY ALL
SELECT xs FROM nests UNION SELECT array(NULL) ORDER BY 1 LIMIT 4
SELECT ss, count(*) AS n FROM nests GROUP BY ss ORDER BY ss
SELECT a.id, b.id AS other FROM nests a JOIN nests b ON a.xs = b.xs AND a.s = b.s
SELECT id FROM nests WHERE xs IN (SELECT xs FROM nests WHERE id > 1)
SELECT id, count(*) OVER (PARTITION BY s.b ORDER BY s) AS n FROM nests
SELECT json_tuple('{"b":[1, 2],"c":1.50,"d.e":true}', 'a', 'b', 'c', 'd.e')
SELECT collect_list(x) FROM (SELECT explode(array(3, NULL, 1)) AS x ORDER BY x DESC)
SELECT first(id), last(id) FROM (SELECT * FROM pets ORDER BY age, id)
-- More of GROUP BY ALL, set operations, recursion, QUALIFY and PIVOT
SELECT id, y FROM nests, LATERAL (SELECT y FROM range(1) LATERAL VIEW explode(xs) t AS y) -- differs: runs
SELECT 1 FROM range(10) HAVING max(id) > 0
SELECT (SELECT max(id) FROM visits) AS m, count(*) FROM pets GROUP BY ALL
SELECT (SELECT max(id) FROM visits) AS m FROM pets GROUP BY ALL
SELECT * FROM pets GROUP BY ALL
SELECT kind, rank() OVER (ORDER BY kind) r, count(*) FROM pets GROUP BY ALL -- differs: runs
SELECT 1 a UNION SELECT 2 UNION SELECT '3'
SELECT '1' a UNION ALL SELECT 1 UNION ALL SELECT 1.5
SELECT '01' a UNION SELECT '1' UNION SELECT 2
SELECT * FROM range('3')
SELECT * FROM range(1 + 1, 2.0 * 2)
WITH RECURSIVE t(n) MAX RECURSION LEVEL 20 AS (VALUES (1) UNION ALL SELECT n + 1 FROM t WHERE n < 4) SELECT * FROM t
WITH RECURSIVE t(n, s) AS (SELECT 1L, 'a' UNION ALL SELECT 2, s || 'b' FROM t WHERE length(s) < 3) SELECT * FROM t
WITH RECURSIVE t(n, a) AS (SELECT 1, array(1) UNION ALL SELECT n + 1, array_append(a, n) FROM t WHERE n < 3), u AS (SELECT * FROM t) SELECT * FROM u
WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT 2 UNION ALL SELECT n + 2 FROM t WHERE n < 4) SELECT * FROM t
WITH RECURSIVE t(n) AS ((SELECT 1) UNION ALL (WITH z AS (SELECT * FROM t) SELECT n + 1 FROM z WHERE n < 3)) SELECT * FROM t
WITH RECURSIVE t(n) AS (WITH t AS (SELECT 5 n) SELECT 1 UNION ALL SELECT n FROM t) SELECT * FROM t
WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT a.n + 1 FROM t a, t b WHERE a.n < 3) SELECT * FROM t
SELECT kind, count(*) n FROM pets GROUP BY kind QUALIFY rank() OVER (ORDER BY n DESC) = 1
SELECT id, -id AS age FROM pets QUALIFY rank() OVER (ORDER BY age) = 1 -- differs: refused
SELECT id, rank() OVER (ORDER BY id) AS age FROM pets QUALIFY age = 2 -- differs: refused
SELECT id FROM pets QUALIFY row_number() OVER w = 1 WINDOW w AS (ORDER BY id)
SELECT * FROM (SELECT kind, age, id FROM pets) PIVOT (sum(id) s, avg(age) FOR kind IN ('cat' c)) ORDER BY 1
SELECT * FROM (SELECT kind, age, id FROM pets) PIVOT (ceil(sum(id)), avg(id) + 1 a1 FOR age IN (2, 4))
SELECT * FROM (SELECT kind, id FROM pets) PIVOT (count(DISTINCT id) FOR kind IN ('cat', 'x'))
SELECT * FROM (SELECT s, id FROM nests) PIVOT (max(id) FOR s IN ((1, ('p', 2))))
SELECT * FROM (SELECT age, id FROM pets) PIVOT (max(id) FOR age IN ('x'))
SELECT * FROM (SELECT age, id FROM pets) PIVOT (max(id) FOR age IN (2, 2.5, 1 + 3))
SELECT * FROM (SELECT age, id FROM pets) PIVOT (max(age) FOR age IN (2))
SELECT * FROM (SELECT age, id, kind FROM pets) PIVOT (max(kind), sum(coalesce(id, 100)) FOR age IN (2, 7))
SELECT * FROM (SELECT age, id, kind FROM pets) PIVOT (max_by(kind, id), min(id) FOR age IN (2, 7))
SELECT * FROM (SELECT age, id FROM pets) PIVOT (percentile(id, 0.5), stddev(id), count_if(id > 4), bool_or(id > 4) FOR age IN (2, 7))
SELECT * FROM (SELECT age, id, kind FROM pets) PIVOT (max(kind), count_if(id > 4), count(*) FOR age IN (2, 7))
SELECT * FROM (SELECT fee, id FROM visits) PIVOT (max(id) FOR fee IN (3, 5.5))
SELECT * FROM (SELECT id > 2 b, id FROM pets) PIVOT (max(id) FOR b IN (true, false))
SELECT stack(1 + 1, 1, 2)
SELECT 1e2BD, 1.E2, 1E+2D, 00012, 1.10BD, 0.0, -0.0D, 1e-2F, +1, - 1, -(1), 1 - 1
SELECT * FROM pets INNER JOIN owners USING (owner, owner) -- differs: refused

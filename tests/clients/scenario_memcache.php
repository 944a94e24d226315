<?php
// Usage: php scenario_memcache.php PORT SERVER-PID VERSION
[, $port, $pid, $level] = $argv;

function expect(mixed $expected, mixed $found): void
{
    if ($found !== $expected) {
        $line = debug_backtrace()[0]['line'];
        exit("line $line: expected " . json_encode($expected) . ', found ' . json_encode($found));
    }
}

$client = new Memcache();
expect(true, $client->connect('127.0.0.1', (int) $port, 20));

expect($level, $client->getVersion());
expect($pid, $client->getStats()['pid']);

expect(true, $client->set('array', ['serialized' => [1, 2]]));
expect(['serialized' => [1, 2]], $client->get('array'));
expect(false, $client->get('absent'));

expect(true, $client->add('key', 'a'));
expect(false, $client->add('key', 'x'));
expect(false, $client->replace('absent', 'x'));
expect(true, $client->replace('key', 10));
expect(15, $client->increment('key', 5));
expect(0, $client->decrement('key', 100));
expect(false, $client->increment('absent'));
expect(true, $client->delete('key'));
expect(false, $client->delete('key'));

$large = random_bytes(500000) . "\r\nEND\r\n";
expect(true, $client->set('large', $large));
expect(true, $client->get('large') === $large);

$many = [];
foreach (range(0, 49) as $number) {
    $many["many:$number"] = "value $number";
    expect(true, $client->set("many:$number", "value $number"));
}
expect($many, $client->get([...array_keys($many), 'absent']));
expect(true, $client->flush());
expect([], $client->get(array_keys($many)));
echo "passed\n";

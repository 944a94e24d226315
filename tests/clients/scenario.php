<?php
// Usage: php scenario.php PORT SERVER-PID text|binary
[, $port, $pid, $protocol, $level] = $argv;

function expect(mixed $expected, mixed $found): void
{
    if ($found !== $expected) {
        $line = debug_backtrace()[0]['line'];
        exit("line $line: expected " . json_encode($expected) . ', found ' . json_encode($found));
    }
}

$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, $protocol === 'binary');
$client->setOption(Memcached::OPT_COMPRESSION, false);
$client->setOption(Memcached::OPT_TCP_NODELAY, true);
$client->addServer('127.0.0.1', (int) $port);

expect(["127.0.0.1:$port" => $level], $client->getVersion());
expect((int) $pid, $client->getStats()["127.0.0.1:$port"]['pid']);

expect(true, $client->set('array', ['serialized' => [1, 2]]));
expect(['serialized' => [1, 2]], $client->get('array'));
expect(false, $client->get('absent'));
expect(Memcached::RES_NOTFOUND, $client->getResultCode());

expect(true, $client->add('key', 'b'));
expect(false, $client->add('key', 'x'));
expect(false, $client->replace('absent', 'x'));
expect(true, $client->append('key', 'c'));
expect(true, $client->prepend('key', 'a'));
$item = $client->get('key', null, Memcached::GET_EXTENDED);
expect('abc', $item['value']);
expect(true, $client->cas($item['cas'], 'key', 10));
expect(false, $client->cas($item['cas'], 'key', 99));
expect(Memcached::RES_DATA_EXISTS, $client->getResultCode());
expect(15, $client->increment('key', 5));
expect(0, $client->decrement('key', 100));
expect(true, $client->touch('key', 100));
expect(true, $client->delete('key'));
expect(false, $client->delete('key'));

$large = str_repeat("\r\nEND\r\n\0", 60000);
expect(true, $client->set('large', $large));
expect(true, $client->get('large') === $large);

$many = [];
foreach (range(0, 49) as $number) {
    $many["many:$number"] = "value $number";
}
expect(true, $client->setMulti($many));
expect($many, $client->getMulti([...array_keys($many), 'absent']));
expect(true, $client->flush());
expect([], $client->getMulti(array_keys($many)));
echo "passed\n";

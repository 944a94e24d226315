<?php
// Stores each key of standard input on the servers given as ADDRESS=WEIGHT.
$client = new Memcached();
$client->setOption(Memcached::OPT_LIBKETAMA_COMPATIBLE, true);
// In the text protocol, this extension refuses keys that are not ASCII.
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, true);
$client->setOption(Memcached::OPT_TCP_NODELAY, true);
foreach (array_slice($argv, 1) as $server) {
    preg_match('/^(?:unix:)?\[?(.*?)\]?(?::(\d+))?=(\d+)$/', $server, $parts);
    $client->addServer($parts[1], (int)$parts[2], (int)$parts[3]);
}
foreach (file('php://stdin', FILE_IGNORE_NEW_LINES) as $key) {
    if (!$client->set($key, 'placed')) {
        throw new Exception("$key: " . $client->getResultMessage());
    }
}

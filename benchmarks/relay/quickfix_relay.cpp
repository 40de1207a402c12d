// A relay on QuickFIX C++ with a file store, no log and no rules: quickfix_relay SETTINGS
#include <quickfix/Application.h>
#include <quickfix/FileStore.h>
#include <quickfix/Session.h>
#include <quickfix/SocketAcceptor.h>
#include <quickfix/SocketInitiator.h>
#include <unistd.h>

struct Relay : FIX::NullApplication {
    FIX::Session *trader = nullptr, *exchange = nullptr;

    void fromApp(const FIX::Message &message, const FIX::SessionID &from) noexcept override {
        FIX::Message copy(message);
        (from == trader->getSessionID() ? exchange : trader)->send(copy);
    }
};

// Without a dictionary, QuickFIX rejects a repeating group. This one has the day's groups and nothing else. It
// names no version, so nothing is validated against it.
FIX::DataDictionaryProvider groups_only() {
    auto dictionary = std::make_shared<FIX::DataDictionary>();
    auto add = [&](const char *type, int count, std::initializer_list<int> tags) {
        FIX::DataDictionary group;
        for (int tag : tags) group.addField(tag);
        dictionary->addGroup(type, count, *tags.begin(), group);
    };
    for (const char *type : {"D", "G", "F", "8"}) add(type, 453, {448, 447, 452});
    add("R", 146, {55, 167, 200, 201, 202});
    add("s", 552, {54, 11, 1, 38});
    FIX::DataDictionaryProvider provider;
    provider.addTransportDataDictionary(FIX::BeginString("FIX.4.4"), dictionary);
    return provider;
}

int main(int, char **arguments) {
    FIX::SessionSettings settings(arguments[1]);
    FIX::FileStoreFactory store(settings);
    Relay relay;
    FIX::SocketAcceptor acceptor(relay, store, settings);
    FIX::SocketInitiator initiator(relay, store, settings);
    relay.trader = FIX::Session::lookupSession(*acceptor.getSessions().begin());
    relay.exchange = FIX::Session::lookupSession(*initiator.getSessions().begin());
    for (auto session : {relay.trader, relay.exchange}) session->setDataDictionaryProvider(groups_only());
    initiator.start();
    acceptor.start();
    pause();
}

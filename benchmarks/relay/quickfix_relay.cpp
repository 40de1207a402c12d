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

int main(int, char **arguments) {
    FIX::SessionSettings settings(arguments[1]);
    FIX::FileStoreFactory store(settings);
    Relay relay;
    FIX::SocketAcceptor acceptor(relay, store, settings);
    FIX::SocketInitiator initiator(relay, store, settings);
    relay.trader = FIX::Session::lookupSession(*acceptor.getSessions().begin());
    relay.exchange = FIX::Session::lookupSession(*initiator.getSessions().begin());
    initiator.start();
    acceptor.start();
    pause();
}
